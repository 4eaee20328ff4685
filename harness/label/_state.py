"""All that a campaign knows, and its file: a ZIP archive of format 3, described in docs/formats.md."""

import io
import json
import operator
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from harness._errors import InputError
from harness._files import StrPath, atomic_path, json_digest, plain, refuse_newer
from harness._notes import Note
from harness.certificate._format import read_plan
from harness.label._pool import Order
from harness.plan._plan import Plan
from harness.sheets._items import Items
from harness.sheets._log import Log
from harness.tables._parquet import check_parquet
from harness.trace._values import as_text, numbers

FORMAT = 3
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    pa.ArrowException,
    EOFError,
    AttributeError,
    KeyError,
    OSError,
    OverflowError,
    TypeError,
    ValueError,
    RuntimeError,
)


@dataclass(frozen=True, eq=False)
class Pool:
    """What never changes. A row's *position* counts the rows of `frame`, and then those of `on_hand`.

    Attributes:
        on_hand: The rows that came with random labels, if any did.
        facts: The fields of the pool's Trace, the settings, and the hash of its rows.
        stored: The tables as Parquet, once they have been written or read.
    """

    frame: pd.DataFrame
    on_hand: pd.DataFrame | None
    order: Order
    facts: Mapping[str, Any]
    stored: dict[str, bytes] = field(default_factory=dict)

    @cached_property
    def name(self) -> str:
        """Tells this campaign from any other."""
        parts = ("data_hash", "ids_hash", "settings", "on_hand_hash", "previous")
        return json_digest([self.facts[part] for part in parts if part in self.facts])[:16]

    @property
    def settings(self) -> Mapping[str, Any]:
        """As they were at the start."""
        return self.facts["settings"]

    @cached_property
    def items(self) -> Items:
        """The rows as labellers get them, numbered by position."""
        return Items(self.name, self.frame, None, self.facts["provenance"], self.facts["signals"])

    @property
    def notes(self) -> list[Note]:
        """What was noted when the pool was read. Format 2 kept only the words."""
        words, facts = self.facts["notes"], self.facts.get("note_facts")
        return list(map(Note.of, words) if facts is None else map(Note.restored, words, facts))

    @property
    def planned_labels(self) -> int:
        """The labels that the tests are tuned to. It was fixed at the start, and no outcome has a part in it."""
        usual = self.settings["budget"] + (0 if self.on_hand is None else len(self.on_hand))
        return int(self.facts.get("previous", {}).get("planned_labels", usual))


@dataclass(frozen=True, eq=False)
class State:
    """All that a campaign's file holds.

    Attributes:
        planning: How many design rows the plan waits for. `plan` is None until they have labels.
        history: The labels spent and the coverage certified, after each round.
        first_round: How many rows were last asked for before any label was given.
        carried: How many of the log's first entries came from an earlier model's campaign.
    """

    pool: Pool
    budget: int
    planning: int
    plan: Plan | None = None
    log: Log = field(default_factory=Log)
    history: tuple[tuple[int, float], ...] = ()
    first_round: int = 0
    carried: int = 0


def dump(state: State, path: StrPath) -> None:
    pool = state.pool
    if not pool.stored:
        tables = {"pool.parquet": pool.frame, "on_hand.parquet": pool.on_hand}
        pool.stored.update(
            {
                name: _parquet(frame, pool.facts["signals"])
                for name, frame in tables.items()
                if frame is not None
            }
            | {
                f"{name}.bin": getattr(pool.order, name).astype("<i4").tobytes()
                for name in ("design", "stream")
            }
        )
    document = {
        "format": FORMAT,
        "name": pool.name,
        "facts": pool.facts,
        "planning": state.planning,
        "planning_sizes": [pool.order.planning, pool.order.if_weak],
        "budget": state.budget,
        "plan": state.plan and plain(asdict(state.plan)),
        "first_round": state.first_round,
        "journal": state.log.stored(),
        "carried": state.carried,
        "history": state.history,
    }
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in (
            {"state.json": json.dumps(document, allow_nan=False).encode()} | pool.stored
        ).items():
            archive.writestr(zipfile.ZipInfo(name), content)


def load(path: StrPath) -> State:
    document, stored = _members(path, tables=True)
    try:
        design, stream = (np.frombuffer(stored[f"{name}.bin"], dtype="<i4") for name in ("design", "stream"))
        # Each row of the pool has an id of its own, which takes a byte or more, and each row on hand has a position.
        frame = _table(stored["pool.parquet"], len(stored["pool.parquet"]), path)
        on_hand = stored.get("on_hand.parquet")
        on_hand = None if on_hand is None else _table(on_hand, design.size + stream.size, path)
        rows, placed = len(frame) + (0 if on_hand is None else len(on_hand)), np.append(design, stream)
        if placed.min() < 0 or placed.max() >= rows or np.bincount(placed).max() > 1:
            raise ValueError
        order = Order(design, stream, *document["planning_sizes"])
        return _state(document, Pool(frame, on_hand, order, document["facts"], stored))
    except _DAMAGE:
        raise damaged(path) from None


def load_copy(path: StrPath, pool: Pool) -> State | None:
    """The state in a file of the same campaign, whose tables need not be read again.

    None if the file is another campaign's and has no label. If it has any, it must not be written over.
    """
    document, stored = _members(path, tables=False)
    try:
        if document["name"] == pool.name:
            # Another release may have shuffled the same pool in another way.
            same = stored["stream.bin"] == pool.order.stream.astype("<i4").tobytes()
            return _state(document, pool) if same else load(path)
        if len(document["journal"]) <= document.get("carried", 0):
            return None
    except _DAMAGE:
        raise damaged(path) from None
    raise InputError(f"{path} holds another campaign's labels. Save to another path.", kind="other_campaign")


def _state(document: Mapping[str, Any], pool: Pool) -> State:
    log = Log.restored(document["journal"])
    counts = (
        document["budget"],
        document["planning"],
        document.get("first_round", 0),
        document.get("carried", 0),
    )
    budget, planning, first_round, carried = (operator.index(count) for count in counts)
    if max(log.standing, default=-1) >= len(pool.frame) or document["name"] != pool.name:
        raise ValueError
    history = tuple((int(labels), float(coverage)) for labels, coverage in document["history"])
    plan = read_plan(document["plan"]) if document["plan"] else None
    return State(pool, budget, planning, plan, log, history, first_round, carried)


def _table(content: bytes, most_rows: int, path: StrPath) -> pd.DataFrame:
    """Parquet packs any number of equal cells into a few bytes, so its size is checked before it is unpacked."""
    file = pq.ParquetFile(io.BytesIO(content))
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    if max(file.metadata.num_rows, sum(abs(group.num_rows) for group in groups)) > most_rows:
        raise ValueError
    check_parquet(file, path, len(file.schema_arrow))
    return pd.read_parquet(io.BytesIO(content))


def _members(path: StrPath, tables: bool) -> tuple[dict[str, Any], dict[str, bytes]]:
    try:
        with zipfile.ZipFile(path) as archive:
            # Nothing is compressed as written, so this bounds what a repacked archive can ask for.
            if sum(info.file_size for info in archive.infolist()) > 200 * Path(path).stat().st_size:
                raise ValueError
            document = json.loads(archive.read("state.json"))
            names = [
                name
                for name in archive.namelist()
                if name.endswith(".bin") or (tables and name.endswith(".parquet"))
            ]
            stored = {name: archive.read(name) for name in names}
        operator.index(document["format"])
    except OSError as error:
        raise InputError(
            f"Cannot read the campaign {path}: {error.strerror}. Give the path of its file."
        ) from None
    except _DAMAGE:
        raise damaged(path) from None
    refuse_newer(document, FORMAT, path, "campaign")
    return document, stored


def damaged(path: StrPath) -> InputError:
    return InputError(
        f"{path} is not a whole campaign: it is truncated, edited or something else. Restore it, or start the same "
        "campaign in a new file and give it the filled rounds again.",
        kind="damaged_campaign",
    )


def _parquet(frame: pd.DataFrame, signals: list[str]) -> bytes:
    """A column that Arrow cannot hold, such as one of mixed types, is kept as text."""
    frame = frame.set_axis(list(map(str, frame.columns)), axis=1)
    for name in frame.columns[frame.dtypes.astype(str).isin(["object", "category"])]:
        try:
            pa.array(frame[name])
        except (pa.ArrowException, TypeError, OverflowError):
            cells = frame[name].astype(object)
            hashable = cells.map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
            frame[name] = numbers(hashable) if name in signals else as_text(hashable)
    buffer = io.BytesIO()
    try:
        frame.to_parquet(buffer)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The pool cannot be stored: {error}. Start again without that column.") from None
    return buffer.getvalue()
