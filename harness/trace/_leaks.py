"""The leak check: is a group or a signal the label or the outcome, under another name?

Neither is known when serving, so a gate that reads one is certified for a job that it cannot do. A column that is
sure to be the label is refused, and one that only looks like it gets a note that voids the certificate.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.trace._rows import Rows
from harness.trace._values import verdict

_GLANCE = 2048
_SAMPLE = 20_000
# Fewer failures than this, or fewer agreements than the next, can be chance.
_FEWEST, _ENOUGH = 3, 10
_LABEL_NAME = re.compile(r"answer|gold|label|target|truth|solution|correct|success", re.I)
_VOID_UNLESS = "the certificate is void unless it is really known when serving."


def leak_notes(rows: Rows) -> list[Note]:
    """Notes on the signals that give the outcome away, on groups that spell it, and on signals that run backwards."""
    if rows.presumed is not None:
        rows = rows.take(~rows.presumed)
    sample = rows.take(slice(None, None, len(rows) // _SAMPLE + 1))
    return [*perfect_signals(rows), *_outcome_as_group(sample), *_backwards(sample)]


def perfect_signals(rows: Rows) -> list[Note]:
    """A note for each signal that separates successes from failures, unless chance explains it."""
    glance = rows.take(slice(_GLANCE))
    return [
        Note(
            "leak",
            f"The signal {shown(name)} predicts success perfectly. It is probably the label under another name, "
            f"and {_VOID_UNLESS}",
            severity=Severity.VOID,
        )
        for name in rows.signals
        if separates(glance.signals[name], glance.success, few=True)
        and separates(rows.signals[name], rows.success)
    ]


def separates(values: Floats, success: Bools, *, few: bool = False) -> bool:
    """Whether one cut of `values` parts all successes from all failures. With `few`, chance may be the reason."""
    if not few and (min(success.sum(), (~success).sum()) < _FEWEST or success.size < 2 * _ENOUGH):
        return False
    usable = ~np.isnan(values)
    right, wrong = (values[usable & side] for side in (success, ~success))
    return not (right.size and wrong.size) or bool(right.min() > wrong.max() or right.max() < wrong.min())


def copy_of_label(
    name: str, values: Sequence[object], success: Sequence[bool], answers: Sequence[Sequence[object]]
) -> str | None:
    """What the field `name` is a copy of, in words, or None: the outcome, or the right answer in some spelling.

    Args:
        values: The field on each row.
        success: Whether the model was right on each row. A good prediction is mostly the right answer too, but
            not where the model is wrong.
        answers: The spellings of each row's right answer, such as its letter and its text. Empty if unknown.

    >>> copy_of_label("gold", ["B", "a"], [True, False], [("b",), ("a",)])
    'the right answer'
    """
    said = list(map(_spelling, values))
    suspect = bool(said) and bool(_LABEL_NAME.search(name.rpartition(".")[2]))
    telling = suspect or (len(set(said)) > 1 and len(said) >= _ENOUGH)
    if telling and all(verdict(value) == right for value, right in zip(said, success, strict=True)):
        return "the outcome"
    rows = zip(said, answers, success, strict=True)
    known = [(value, [*map(_spelling, spellings)], right) for value, spellings, right in rows if spellings]
    return _copy_of_answer(known, telling) if known else None


def _copy_of_answer(rows: Sequence[tuple[str, list[str], bool]], telling: bool) -> str | None:
    """Each row has the field's value, the spellings of its right answer, and whether the model was right."""
    same = [value in spellings for value, spellings, _ in rows]
    on_failures = [value in spellings for value, spellings, right in rows if not right]
    if telling and all(sum(hits) >= 0.9 * len(hits) for hits in (same, on_failures)):
        return "the right answer"
    for form in (0, -1):
        own, true = (
            pd.factorize(np.array(each, dtype=object))[0]
            for each in ([row[0] for row in rows], [row[1][form] for row in rows])
        )
        if _one_to_one(own, true):
            return "the right answer in another spelling"
    return None


def _spelling(value: object) -> str:
    """One text for 2, 2.0 and " 2", and for a list of one value and that value."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip().lower()


def _outcome_as_group(rows: Rows) -> Iterator[Note]:
    if len(rows.names) == 2 and None not in (said := [*map(verdict, rows.names)]):
        spelt = np.array(said)[rows.group]
        if (spelt == rows.success).all() and separates(spelt.astype(float), rows.success):
            yield Note(
                "leak",
                f"The group spells the outcome of every row, so {_VOID_UNLESS}",
                severity=Severity.VOID,
            )


def label_in_disguise(frame: pd.DataFrame, outcome: Floats, signals: Iterable[str]) -> tuple[Note, ...]:
    """Refuse a group or signal that is the label in any spelling, and warn of one that gives it away.

    Where the model is right, the label is the prediction. So a column that follows the prediction on every
    success, and strays from it on failures, is following the label. Without a prediction this cannot be told.
    """
    if list(frame.columns).count("prediction") != 1:
        return ()
    known = np.flatnonzero(~np.isnan(outcome))
    known = known[:: known.size // (10 * _SAMPLE) + 1]
    right = outcome[known] == 1
    prediction, label = (_codes(frame, name, known) for name in ("prediction", "label"))
    if prediction is None or right.all() or not right.any():
        return ()
    notes = []
    for name in ("group", "parent", *signals):
        values = _codes(frame, name, known)
        if values is None or not _follows(values[right], prediction[right]):
            continue
        what = f"The {name}" if name in ("group", "parent") else f"The signal {shown(name)}"
        strays = _strays(values, prediction, right)
        if strays and label is not None and _one_to_one(values, label):
            instead = f", or leave {Key('domain.group')} out to group by the prediction" * (name == "group")
            raise InputError(
                f"{what} is the label, or the label in another spelling, and that is not known when serving. "
                f"Choose another column{instead}.",
                kind="leak",
            )
        if strays >= _FEWEST and (label is None or _follows(values, label)):
            said = (
                f"{what} follows the prediction on every success and differs on {strays:,} failures, as a "
                f"column made from the label would, so {_VOID_UNLESS}"
            )
            notes.append(Note("leak", said, severity=Severity.VOID))
    return tuple(notes)


def _codes(frame: pd.DataFrame, name: str, rows: Ints) -> Ints | None:
    if list(frame.columns).count(name) != 1:
        return None
    try:
        return pd.factorize(frame[name].iloc[rows], use_na_sentinel=False)[0]
    except (TypeError, NotImplementedError):
        return None


def _one_to_one(values: Ints, label: Ints) -> bool:
    return _follows(values, label) and _follows(label, values)


def _follows(values: Ints, source: Ints) -> bool:
    """Whether `source` decides `values`, with enough repeats of it that this is no accident."""
    table = np.zeros(source.max() + 1, dtype=values.dtype)
    table[source] = values
    repeats = source.size - np.count_nonzero(np.bincount(source))
    return bool(repeats >= _ENOUGH and values.min() < values.max() and (table[source] == values).all())


def _strays(values: Ints, prediction: Ints, right: Bools) -> int:
    """The failures on which `values` is not what it is on the successes with that prediction."""
    usual = np.full(prediction.max() + 1, -1)
    usual[prediction[right]] = values[right]
    return int(np.count_nonzero((usual[prediction] >= 0) & (usual[prediction] != values)))


def _backwards(rows: Rows) -> Iterator[Note]:
    """A confidence that is higher on a group's failures; another probability whose direction differs by group."""
    sure = -special.ndtri(1e-4 / len(rows.names))
    for name, values in rows.signals.items():
        trend = _trends(rows.take(~np.isnan(values)), name)
        probability = not ((values < 0) | (values > 1)).any()
        wrong_way = np.flatnonzero(trend < -sure)
        if wrong_way.size and (name == "confidence" or (probability and (trend > sure).any())):
            others = f" and {wrong_way.size - 1:,} more" if wrong_way.size > 1 else ""
            yield Note(
                "backwards_signal",
                f"The signal {shown(name)} runs backwards in the group {shown(rows.names[int(trend.argmin())])}"
                f"{others}: failures score higher than successes, which costs coverage. If it is the "
                "probability of one class, name it with ",
                Key("domain.probabilities", python="Trace.from_probabilities"),
                ".",
                severity=Severity.WARNING,
            )


def _trends(rows: Rows, name: str) -> Floats:
    """For each group, the z-score of the correlation between success and the signal's rank."""
    _, value, sizes = np.unique(rows.signals[name], return_inverse=True, return_counts=True)
    rank, right = (sizes.cumsum() - sizes / 2)[value] / max(len(rows), 1), rows.success.astype(float)

    def total(values: Floats | None) -> np.ndarray:
        return np.bincount(rows.group, values, len(rows.names))

    size = np.maximum(total(None), 1)
    rank, right = (each - (total(each) / size)[rows.group] for each in (rank, right))
    # Few failures would make the tails far from normal.
    enough = total(right**2) >= _FEWEST
    return enough * total(rank * right) * np.sqrt(size / np.maximum(total(rank**2) * total(right**2), 1e-12))
