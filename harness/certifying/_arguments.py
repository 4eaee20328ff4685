"""The arguments that size, frontier and the shift study share with `certify`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from itertools import count
from typing import Any

import numpy as np

from harness._errors import unknown
from harness._notes import Note, Severity, as_notes
from harness.certifying._settings import Settings
from harness.plan._spec import Planner, Target
from harness.tables._sources import as_table
from harness.trace._clusters import PICKED
from harness.trace._rows import Labelled
from harness.trace._trace import Trace
from harness.trace._validate import as_trace

# Told how many steps are done, and of how many.
Progress = Callable[[int, int], object]
_DECLARED = ("signals", "groups", "parents")


def settings_of(planner: str | Planner, arguments: Mapping[str, Any]) -> Settings:
    """Each argument goes to the field of `Target` or `Settings` that has its name."""
    aims = {each.name for each in fields(Target)}
    rest = {each.name for each in fields(Settings)} - {"target", "planner"}
    for name in sorted(arguments.keys() - {*aims, *rest, *_DECLARED}):
        raise TypeError(str(unknown("argument", name, {*aims, *rest, *_DECLARED})))
    if arguments.get("picked", PICKED[0]) not in PICKED:
        raise unknown("picked", arguments["picked"], PICKED)
    return Settings(
        Target(**{name: arguments[name] for name in arguments.keys() & aims}),
        planner if isinstance(planner, Planner) else Planner(planner),
        **{name: arguments[name] for name in arguments.keys() & rest},
    )


def declared(data: Any, arguments: Mapping[str, Any]) -> Trace:
    """`data` as a Trace, with the signals, groups and parents among the arguments."""
    return as_trace(as_table(data), **{name: arguments.get(name) for name in _DECLARED})


def parted(trace: Trace, data: Labelled) -> tuple[tuple[Note, ...], tuple[Note, ...]]:
    """The notes on some rows that are not warnings, and those that are."""
    notes = as_notes((*trace.notes, *data.notes))
    warnings = tuple(note for note in notes if note.severity >= Severity.WARNING)
    return tuple(note for note in notes if note not in warnings), warnings


def listed(given: object) -> list[Any] | None:
    """One value, or any collection of them, as a list of plain values."""
    if given is None:
        return None
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def ticker(progress: Progress | None, steps: int) -> Callable[[], object]:
    """A function to call after each of `steps` steps."""
    done = count(1)
    return lambda: progress and progress(next(done), steps)
