"""Inference in cached chunks, which is what lets a run resume, shard and merge.

The chunks depend on the data alone, never on the number of shards. Every chunk is therefore batched
and seeded alike whichever job computes it, and merged shards equal one run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from harness.plugin import InputError, Note
from harness_plugins._keys import domain_key
from harness_plugins.inference._batches import longest_first
from harness_plugins.inference._cache import cache_folder, cached_file, damaged, locked
from harness_plugins.inference._config import RunConfig, TorchConfig
from harness_plugins.inference._device import choose_device
from harness_plugins.inference._progress import progress, say

Infer = Callable[[np.ndarray], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Rows:
    """The result of inference.

    Attributes:
        frame: Indexed by each item's position, in rising order.
        partial: Whether these are one shard's rows only.
        notes: For `Trace.notes`.
        provenance: For `Trace.provenance`. It marks a partial trace, which cannot be certified.
    """

    frame: pd.DataFrame
    partial: bool
    notes: tuple[Note, ...]
    provenance: dict[str, Any]


def cached_rows(
    key: str,
    count: int,
    infer: Infer,
    config: RunConfig,
    *,
    chunk_size: int,
    lengths: ArrayLike | None = None,
) -> Rows:
    """Run `infer` on those of this job's chunks that are not yet in the cache.

    Args:
        key: A `fingerprint` of all that the rows depend on: data, model and inference settings.
        count: The number of items.
        infer: Takes an array of positions and returns a frame with one row for each, in that order.
        config: Says which shard this job is. With a `TorchConfig`, each chunk also keeps the device and
            precision that made it. If they are not what `choose_device` gives, put the true
            `Device.recorded()` in the `attrs` of the frame that `infer` returns.
        chunk_size: Items in a chunk. An interruption loses at most one chunk.
        lengths: Any cheap measure of each item's length. A chunk holds items of similar length.

    Returns:
        All rows if every chunk is there by the end, or else this shard's rows.
    """
    if count == 0:
        raise InputError(
            "There are no rows to run the model on. Give more data with domain.path.", kind="no_rows"
        )
    order = longest_first(count, lengths)
    folder = f"traces/{key}-{chunk_size}"
    chunks = {f"{folder}/{at}.parquet": order[at : at + chunk_size] for at in range(0, count, chunk_size)}
    own = list(chunks) if config.shard is None else list(chunks)[config.shard :: config.shards]
    if not own:
        raise InputError(
            f"Shard {config.shard} has nothing to do: the {count:,} rows make {len(chunks)} chunks. "
            f"Set domain.shards to at most {len(chunks)}.",
            kind="idle_shard",
        )
    root = cache_folder()
    if missing := [name for name in own if not (root / name).exists()]:
        # Jobs that want the same rows queue here, so that only the first loads the model.
        queue = "all" if config.shard is None else f"shard-{config.shard}-of-{config.shards}"
        total = sum(len(chunks[name]) for name in own)
        done = total - sum(len(chunks[name]) for name in missing)
        where = {}
        if isinstance(config, TorchConfig):
            device = choose_device(config.device, config.precision)
            say(f"Running the model on {device}.")
            where = device.recorded()
        with locked(root / folder / queue), progress("Running the model", total, done) as advance:
            for name in missing:
                cached_file(name, partial(_write, infer, chunks[name], where))
                advance(len(chunks[name]))

    whole = all((root / name).exists() for name in chunks)
    return _merged([_read(root / name) for name in (chunks if whole else own)], whole, key, config)


def _merged(frames: list[pd.DataFrame], whole: bool, key: str, config: RunConfig) -> Rows:
    frame = pd.concat(frames).sort_index()
    frame.attrs = {}
    # From the chunks and not from this machine: a cache is often filled on one and read on another.
    used = {
        key: ", ".join(sorted({one.attrs.get(key, "(not recorded)") for one in frames}))
        for key in ("device", "precision")
        if any(key in one.attrs for one in frames)
    }
    notes = (
        (Note("device", "The model ran on {device} in {precision}.".format(**used)),)
        if len(used) == 2
        else ()
    )
    provenance = {"cache_key": key, "settings": config.recorded(), **used}
    if whole:
        return Rows(frame, False, notes, provenance)
    note = Note(
        "one_shard",
        f"These rows are shard {config.shard} of {config.shards} only. When all shards have finished, run "
        "the same command without ",
        domain_key("shard"),
        " to merge them.",
    )
    mark = {"partial": True, "shard": config.shard, "shards": config.shards}
    return Rows(frame, True, (note, *notes), provenance | mark)


def _write(infer: Infer, positions: np.ndarray, where: dict[str, str], path: Path) -> None:
    frame = infer(positions).set_axis(positions)
    frame.attrs = where | frame.attrs
    frame.to_parquet(path, index=True)


def _read(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        raise damaged(path) from None
