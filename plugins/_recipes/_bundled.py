"""The traces that ship with the domains, and whether a config asks for one."""

from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path

from harness import load_trace
from harness.plugin import InputError, Note, Trace
from harness_plugins.inference import RunConfig


def bundled_trace(path: Path, preset: str, model: str, cluster: bool = False) -> Trace:
    """Load a bundled trace of `model`, noting that `experiment=<preset>` is the way to the paper's model.

    The file's `cluster` column, if it has one, is kept only when `cluster` is true.
    """
    trace = load_trace(path)
    note = Note(
        "bundled",
        "This is the bundled example trace, and its model is not the paper's. "
        f"The paper's recipe is experiment={preset} on the command line.",
    )
    return replace(
        trace,
        frame=trace.frame if cluster else trace.frame.drop(columns="cluster", errors="ignore"),
        notes=(note, *trace.notes),
        provenance={**trace.provenance, "model": model, "bundled": True},
    )


def wants_bundled(config: RunConfig, model: str, free: Collection[str] = ()) -> bool:
    """Whether `config` asks for the bundled trace. Refuses a setting that the bundled trace would ignore.

    Args:
        config: A domain's config.
        model: A value of `domain.model` to suggest.
        free: The keys that also work on the bundled trace.
    """
    if config.path is not None or config.model is not None:
        return False
    defaults = asdict(type(config)())
    changed = [f"domain.{k}" for k, value in asdict(config).items() if value != defaults[k] and k not in free]
    if changed:
        raise InputError(
            f"{', '.join(changed)} would have no effect on the bundled trace, which is already computed. "
            f"To run a model, add domain.path=DATA for local data or domain.model={model} to download it.",
            kind="idle_key",
        )
    return True
