"""What the readers of evaluation logs share: their keys, their items, and finding files and fields."""

import glob
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from harness.plugin import RESERVED_COLUMNS, InputError, Note, field, shown, unknown
from harness_plugins._logs._repeats import Wording

_MISSING = ("refuse", "fail", "drop")
UNFINISHED = "unfinished"
_POSITION = re.compile(r"\(?([a-z])\)?\.?")


@dataclass
class LogConfig:
    """Which parts of a log make the trace.

    Attributes:
        path: A log, a folder of logs, or a pattern with `*`.
        metric: The metric that decides success.
        pass_mark: The least value that is a success, for a metric that is not just 0 or 1.
        group: The field that holds the group. By default the group is the task.
        signals: The fields that hold signals, or [] for none. By default, the confidence in the log.
        missing: What an item with no outcome means: refuse, fail or drop.
        cluster: A field whose items count once if they share its value. False: repeats count apart.
    """

    path: str | None = None
    metric: str | None = None
    pass_mark: float | None = None
    group: str | None = None
    signals: Any = None  # A name or a list of names, which OmegaConf has no type for.
    missing: str = "refuse"
    _: KW_ONLY
    cluster: Any = None  # A name or a boolean.

    def check(self) -> None:
        if self.missing not in _MISSING:
            raise unknown("domain.missing", self.missing, _MISSING)
        if self.pass_mark is not None and not math.isfinite(self.pass_mark):
            raise InputError(f"domain.pass_mark must be a finite number, not {self.pass_mark}.")
        if not isinstance(self.cluster, str | bool | None) or self.cluster == "":
            raise InputError(f"domain.cluster must be one field's name, or false, not {shown(self.cluster)}.")
        self.signal_fields()

    @property
    def cluster_field(self) -> str | None:
        return self.cluster if isinstance(self.cluster, str) else None

    def signal_fields(self) -> dict[str, str] | None:
        """The field for each signal column. A column has its field's last name where that is free."""
        if self.signals is None:
            return None
        names = [self.signals] if isinstance(self.signals, str) else self.signals
        if not isinstance(names, Sequence) or not all(isinstance(x, str) and x for x in names):
            raise InputError(
                f"domain.signals must be a list of field names, not {shown(self.signals)}.",
                kind="bad_signals",
            )
        last = {name: name.rpartition(".")[2] for name in names}
        taken = [*last.values(), *RESERVED_COLUMNS, UNFINISHED]
        if clash := [name for name in names if name in (*RESERVED_COLUMNS, UNFINISHED)]:
            raise InputError(f"A signal cannot be called {clash[0]}. Give the field's full, dotted name.")
        return {short if taken.count(short) == 1 else name: name for name, short in last.items()}


@dataclass(frozen=True)
class Item:
    """One logged attempt.

    Attributes:
        id: Unique among the attempts.
        question: The same for all attempts that the tool itself knows to be at one question.
        place: Where it is, for messages.
        group: As logged; None if the field is not there.
        outcome: The metric's value, as logged.
        signals: As logged.
        problem: Why there is no outcome, if there is none.
        wording: What it asks; None if it was never logged.
        cluster: Its value of `domain.cluster`, as logged.
        answers: The spellings of its right answer.
        named: The group's and signals' fields that may hold a copy of the answer, with their values.
    """

    id: str
    question: str
    place: str
    group: object
    outcome: object
    signals: Mapping[str, object]
    problem: str | None = None
    wording: Wording | None = None
    cluster: object = None
    answers: tuple[str, ...] = ()
    named: Sequence[tuple[str, object]] = ()


@dataclass(frozen=True)
class Log:
    """The items of one task, and the metric that their outcomes are values of.

    `status` is how the run ended, if the log says.
    """

    path: Path
    task: str
    metric: str
    items: Sequence[Item]
    notes: Sequence[Note] = ()
    status: object = None


def find_logs(path: str | None, patterns: Sequence[str], what: str) -> list[Path]:
    """The file `path`, the files under it whose names fit `patterns`, or those that it is a pattern for."""
    if not path:
        raise InputError(f"Set domain.path to {what}, or to a folder of them.")
    given = Path(path).expanduser()
    try:
        if given.is_dir():
            found = {file for pattern in patterns for file in given.rglob(pattern)}
            # Inspect keeps the samples of a run in progress under `.buffer/`.
            found = {x for x in found if not any(part.startswith(".") for part in x.relative_to(given).parts)}
        elif "*" in path and not given.exists():
            found = set(map(Path, glob.glob(str(given))))
        else:
            return [given]
    except OSError as error:
        raise InputError(f"Cannot read {shown(path, 200)}: {error.strerror}. Check domain.path.") from None
    # macOS leaves a `._name` beside each file that it copies.
    if files := sorted(file for file in found if not file.name.startswith(".")):
        return files
    raise InputError(f"There is no log at {path}. Set domain.path to {what}, or to a folder of them.")


def served_field(record: Mapping[str, Any], name: str, within: str, labels: Collection[str]) -> Any:
    """A field for a group or signal, looked for in `within` too. Refuses the `labels` and their parts."""
    if any(name == label or name.startswith(f"{label}.") for label in labels):
        raise InputError(
            f"{shown(name)} is the right answer or the outcome, which is not known when serving. "
            "Choose another field for domain.group, domain.signals or domain.cluster.",
            kind="leak",
        )
    value = field(record, name)
    return field(record, f"{within}.{name}") if value is None else value


def is_blank(value: object) -> bool:
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def number(value: object) -> float:
    """NaN for anything but a number or its spelling."""
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def answer_spellings(target: object, options: object) -> tuple[str, ...]:
    """The target as logged, then the position, letter and text of the option that it names."""
    if target is None or not (text := _spelling(target)):
        return ()
    texts = list(map(_spelling, options)) if isinstance(options, list) else []
    if text.isdecimal() and len(text) < 3:
        at = int(text)
    elif letter := _POSITION.fullmatch(text):
        at = ord(letter[1]) - ord("a")
    elif text in texts:
        at = texts.index(text)
    else:
        return (text,)
    name = chr(ord("a") + at)
    return (text, str(at), name, f"({name})", *texts[at : at + 1])


def _spelling(value: object) -> str:
    """One text for 2, 2.0 and " 2", and for a list of one value and that value."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip().lower()
