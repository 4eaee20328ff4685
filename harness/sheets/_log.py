"""Every answer that was ever recorded, in order. Nothing in it is changed or removed by a later answer."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from harness._errors import InputError, shown
from harness._keys import Key
from harness.sheets._answers import FINAL, ONE_OPINION, Answers
from harness.sheets._items import Items
from harness.sheets._values import CANNOT, DISPUTED, RIGHT, WORDS, WRONG

_Effect = Literal["add", "correct", "dispute", "pass over", "refuse"]


@dataclass(frozen=True)
class Entry:
    """Answers that came together. `classes` has each row's true class or None, if any row has one."""

    numbers: Sequence[int]
    values: Sequence[int]
    labeller: str | None = None
    correction: bool = False
    classes: Sequence[str | None] | None = None

    def only(self, places: Sequence[int]) -> "Entry":
        numbers, values = [self.numbers[at] for at in places], [self.values[at] for at in places]
        classes = [self.classes[at] for at in places] if self.classes else []
        return replace(self, numbers=numbers, values=values, classes=classes if any(classes) else None)


@dataclass(frozen=True, eq=False)
class Log:
    entries: tuple[Entry, ...] = ()

    @cached_property
    def histories(self) -> dict[int, list[int]]:
        """The values that each row has had, oldest first."""
        found: dict[int, list[int]] = {}
        for entry in self.entries:
            for number, value in zip(entry.numbers, entry.values, strict=True):
                found.setdefault(number, []).append(value)
        return found

    @cached_property
    def standing(self) -> dict[int, int]:
        return {number: values[-1] for number, values in self.histories.items()}

    @cached_property
    def disputed(self) -> frozenset[int]:
        return frozenset(number for number, value in self.standing.items() if value == DISPUTED)

    @cached_property
    def true_classes(self) -> dict[int, str]:
        """For the rows whose standing answer names one."""
        found: dict[int, str | None] = {}
        for entry in self.entries:
            found.update(zip(entry.numbers, entry.classes or [None] * len(entry.numbers), strict=True))
        return {number: name for number, name in found.items() if name is not None}

    def told(
        self, answers: Answers, items: Items, labeller: str | None = None, correcting: bool = False
    ) -> "Log":
        """With the answers that are new. If none is, this very log.

        Args:
            correcting: Let an answer replace one that it contradicts.
        """
        numbers, values = answers.number.tolist(), answers.value.tolist()
        weights = [None] * len(numbers) if answers.weight is None else answers.weight.tolist()
        places: dict[_Effect, list[int]] = {"add": [], "correct": [], "pass over": []}
        for at, (number, value, weight) in enumerate(zip(numbers, values, weights, strict=True)):
            history = self.histories.get(number, [])
            effect = _effect(history, value, weight, correcting)
            if effect == "pass over" and history[-1] == value and (name := answers.true_class.get(number)):
                known = self.true_classes.get(number)
                effect = "add" if known is None else "correct" if correcting and known != name else effect
            if effect == "refuse":
                raise InputError(
                    f"{answers.place(at)}: the id {shown(items.id_of(number))} was labelled "
                    f"'{WORDS[history[-1]]}', and is now '{WORDS[value]}'. Nothing was recorded. If the new label is "
                    f"the true one, give it as a correction, with {Key('task.correct', True, 'correct()')}.",
                    kind="contradiction",
                )
            if effect == "dispute":
                effect, values[at] = "add", DISPUTED
            places[effect].append(at)
        classes = [
            answers.true_class.get(number) if value != DISPUTED else None
            for number, value in zip(numbers, values, strict=True)
        ]
        whole = Entry(numbers, values, labeller and str(labeller), False, classes)
        return self._with(
            [whole.only(places["add"]), replace(whole, correction=True).only(places["correct"])]
        )

    def merged(self, other: "Log") -> "Log":
        """This log, then what `other`, a copy that has gone its own way, adds to it. If nothing, this very log."""
        skipped: dict[int, int] = {}
        for number, theirs in other.histories.items():
            ours = self.histories.get(number, [])
            if ours == theirs[: len(ours)]:
                skipped[number] = len(ours)
            elif theirs == ours[: len(theirs)] or ours[-1] == theirs[-1] or _open(theirs):
                skipped[number] = len(theirs)
            elif _open(ours):
                skipped[number] = len(theirs) - 1
            else:
                raise InputError(
                    "The two copies have labels that contradict each other.", kind="contradiction"
                )
        seen: Counter[int] = Counter()
        added = []
        for entry in other.entries:
            seen.update(entry.numbers)
            added.append(entry.only([at for at, x in enumerate(entry.numbers) if seen[x] > skipped[x]]))
        return self._with(added)

    def without(self, numbers: Collection[int]) -> "Log":
        """For an owner that has counted these rows and forgets them."""
        gone = set(numbers)
        kept = ([at for at, x in enumerate(entry.numbers) if x not in gone] for entry in self.entries)
        return Log()._with(map(Entry.only, self.entries, kept))

    def stored(self) -> list[dict[str, Any]]:
        return [
            {"positions": x.numbers, "values": x.values, "labeller": x.labeller, "correction": x.correction}
            | ({"classes": x.classes} if x.classes else {})
            for x in self.entries
        ]

    @classmethod
    def restored(cls, stored: Iterable[Mapping[str, Any]]) -> "Log":
        """Raises KeyError, TypeError or ValueError for what `stored` did not write."""
        entries = tuple(
            Entry(x["positions"], x["values"], x["labeller"], x["correction"], x.get("classes"))
            for x in stored
        )
        for x in entries:
            if (
                not len(x.numbers) == len(x.values) == len(x.classes or x.values)
                or not all(type(each) is int and each >= 0 for each in (*x.numbers, *x.values))
                or max(x.values, default=0) > DISPUTED
                or not all(isinstance(each, str | None) for each in (x.labeller, *(x.classes or ())))
            ):
                raise ValueError("not a log of answers")
        return cls(entries)

    def _with(self, entries: Iterable[Entry]) -> "Log":
        added = tuple(entry for entry in entries if entry.numbers)
        return Log(self.entries + added) if added else self


def _open(history: Sequence[int]) -> bool:
    """Whether a row has never had a verdict."""
    return not {RIGHT, WRONG}.intersection(history)


def _effect(history: Sequence[int], value: int, weight: int | None, correcting: bool) -> _Effect:
    """What a new answer does to a row. `weight` is None unless it comes from Label Studio.

    An export repeats all that its project has ever held, so what was seen or settled before is passed over.
    """
    if not history:
        return "add"
    last, settled = history[-1], DISPUTED in history[:-1]
    if value == last:
        return "pass over"
    if value == DISPUTED:
        return "pass over" if settled else "add"
    if last == DISPUTED:
        return "add" if _settles(value, weight) else "pass over"
    if value == CANNOT and (weight is not None or (CANNOT in history and not correcting)):
        return "pass over"
    if correcting:
        return "pass over" if settled and weight not in (None, FINAL) else "correct"
    if last == CANNOT and _open(history):
        return "add"
    if weight is None or (weight == FINAL and value not in history):
        return "refuse"
    return "pass over" if settled or value in history else "dispute"


def _settles(value: int, weight: int | None) -> bool:
    """Whether an answer ends a dispute: it was given by hand or to settle it, or everyone now agrees on a verdict."""
    return weight in (None, FINAL) or (weight != ONE_OPINION and value != CANNOT)
