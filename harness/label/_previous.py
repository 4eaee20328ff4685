"""From the campaign of one model to that of the next: the order of the rows, and the labels that still hold.

Which rows have labels depends on the old model's outcomes, and so does which labels carry over. Neither matters,
because the order of the stream does not: it was fixed before any label, and a test stops at its first row without
one. For the same reason the design rows stay design rows, and nothing here that the plan reads is counted from labels.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._types import Bools, Ints
from harness.label._planning_size import planning_labels
from harness.label._pool import Order, shuffle_keys
from harness.label._progress import Progress
from harness.sheets._items import Items, spelt
from harness.sheets._log import Entry, Log
from harness.sheets._values import CANNOT, NO_LABEL, RIGHT, WRONG
from harness.trace._identity import find_ids
from harness.trace._rows import Labelled
from harness.trace._sampling import unlike

# Rows that left the pool are taken to have been picked if chance would pick them so less often than this.
_CHANCE = 1e-3
# With fewer rows than this, two sets of outputs may well have nothing in common.
_ENOUGH = 50


@dataclass(frozen=True, eq=False)
class Handover:
    """What passes from the `old` campaign to a new model's, whose pool is `items` and `data`."""

    old: Progress
    items: Items
    data: Labelled
    budget: int
    seed: int

    @cached_property
    def _before(self) -> pd.DataFrame:
        """The old rows by position. Those on hand have an id only if they came with one."""
        pool = self.old.state.pool
        return (
            pool.frame
            if pool.on_hand is None
            else pd.concat([pool.frame.astype({"id": object}), pool.on_hand])
        )

    @cached_property
    def _moved(self) -> Ints:
        """Each old row's position in the new pool, or -1."""
        return find_ids(self.items.ids, self._before["id"])

    def check(self) -> None:
        """Refuse a pool whose rows are not the old ones, apart from some that came or went by chance."""
        moved, before = self._moved, self._before
        if moved.max() < 0:
            raise _refusal("None of the earlier pool's ids is in this one.", "other_rows")
        bound = [name for name in ("cluster", "role") if name in before or name in self.items.frame]
        if bound and (
            moved.min() < 0
            or moved.size != len(self.items.frame)
            or (self.data.cluster is None) != (self.old.data.cluster is None)
            or not all(self._same(name, np.arange(moved.size)).all() for name in bound)
        ):
            raise _refusal(
                f"Pools with a {bound[0]} column must have the same rows and {bound[0]}s.", "other_rows"
            )
        if why := self._picked():
            raise _refusal(
                f"The {np.count_nonzero(moved < 0):,} rows that have left the pool were not dropped at random: {why}. "
                "What is left would flatter the model. A model that was trained on them needs a fresh pool.",
                "rows_picked",
            )
        self._check_ids()

    def _picked(self) -> str | None:
        label, gone, size = self.old.label, self._moved < 0, len(self.old.state.pool.frame)
        named = self._before["id"].notna().to_numpy()
        if not gone[named].any():
            return None
        if _linked(gone[:size], label[:size] != NO_LABEL):
            return "that depends on whether they were labelled"
        if _linked(*(each[named & (label != NO_LABEL)] for each in (gone, label != RIGHT))):
            return "that depends on whether the earlier model was right"
        found = unlike(self.old.data.rows.take(slice(size)), gone[:size]) if gone[:size].any() else None
        return found and f"they differ from the others in {found.what}"

    def _check_ids(self) -> None:
        """With no input to compare, only the outputs can show that the ids were dealt out afresh."""
        if self._inputs or not self._outputs:
            return
        rows = np.flatnonzero(self._moved >= 0)[:5000]
        old, new = self._pair(self._outputs[0], rows)
        by_chance = pd.Series(old).value_counts(True).mul(pd.Series(new).value_counts(True)).sum()
        if rows.size >= _ENOUGH and (old == new).mean() - by_chance < 0.1 * (1 - by_chance) and by_chance:
            raise _refusal(
                "Row for row, the two models agree no more than by chance, so an id may no longer mean the same "
                "input. Keep the ids, and the input's column in both pools.",
                "other_rows",
            )

    @cached_property
    def _inputs(self) -> list[str]:
        return [name for name in self.old.state.pool.items.inputs if name in self.items.frame]

    @cached_property
    def _outputs(self) -> list[str]:
        return self.old.state.pool.items.outputs

    @cached_property
    def _judged(self) -> list[str]:
        """The columns that a verdict was about. With no declared prediction, any but a signal could be the output."""
        old = self.old.state.pool.items
        others = [] if old.predicted else [name for name in old.frame if name not in ("id", *old.signals)]
        return list(dict.fromkeys([*old.outputs, *self.items.outputs, "group", *others]))

    def _pair(self, name: str, rows: Ints) -> tuple[np.ndarray, np.ndarray]:
        """A column of these old rows, as it was and as it is. One that a pool lacks differs everywhere."""
        old, new = (
            spelt(frame[name].iloc[at]) if name in frame else np.full(rows.size, side)
            for side, frame, at in ((0, self._before, rows), (1, self.items.frame, self._moved[rows]))
        )
        return old.astype(object), new.astype(object)

    def _same(self, name: str, rows: Ints) -> Bools:
        old, new = self._pair(name, rows)
        return np.asarray(old == new, dtype=bool)

    @property
    def planned_labels(self) -> int:
        """The labels that the earlier campaign meant to buy, not those that it bought: that followed its outcomes."""
        return max(self.old.state.pool.planned_labels, self.budget) + self.budget // 2

    def order(self) -> Order:
        """The old order. Rows that are new to the pool are dealt in at random places."""
        old, size = self.old.state.pool.order, len(self.items.frame)
        design, stream = (rows[rows >= 0] for rows in (self._moved[old.design], self._moved[old.stream]))
        new = np.setdiff1d(np.arange(size), self._moved)
        salt = f"{self.seed} {self.data.salt} {self.old.state.pool.name}"
        new = new[np.argsort(shuffle_keys(new.size, salt))]
        aside = new.size * old.design.size // (old.design.size + old.stream.size)
        design, stream = (
            _dealt(design, new[:aside], f"{salt} design"),
            _dealt(stream, new[aside:], f"{salt} stream"),
        )
        if not stream.size:
            raise _refusal("No row of the earlier campaign's stream is in this pool.", "other_rows")
        labels = min(max(self.old.state.pool.planned_labels, self.budget), design.size + stream.size)
        planning, if_weak = planning_labels(labels, self.data.rows.signals, 0)
        return Order(design, stream, min(planning, design.size), min(if_weak, design.size))

    @cached_property
    def _labelled(self) -> Ints:
        """The old rows that somebody labelled, and that are in the new pool with an output to judge."""
        old = self.old
        known = np.isin(old.label, (RIGHT, WRONG, CANNOT)) & ~old.unfinished & (self._moved >= 0)
        rows = np.flatnonzero(known)
        presumed = self.data.rows.presumed
        return rows if presumed is None else rows[~presumed[self._moved[rows]]]

    @cached_property
    def log(self) -> Log:
        """The labels that provably still hold: on the same input, with the same output or a known true class."""
        rows, log = self._labelled, self.old.state.log
        same_input = np.all(
            [np.ones(rows.size, bool), *(self._same(name, rows) for name in self._inputs)], axis=0
        )
        same_output = np.all([self._same(name, rows) for name in self._judged], axis=0) & bool(self._outputs)
        classes = np.array([log.true_classes.get(row) for row in rows.tolist()], dtype=object)
        value, named = self.old.label[rows], pd.notna(classes) & (self.items.predicted is not None)
        if named.any():
            predicted = spelt(self.items.frame[self.items.predicted].iloc[self._moved[rows]])
            value = np.where(named, np.where(predicted == classes, RIGHT, WRONG), value)
            if named.sum() >= _ENOUGH and not np.isin(classes[named], self.items.classes).any():
                raise _refusal(
                    "This model spells none of the earlier true classes as they are.", "unknown_classes"
                )
        holds = same_input & (same_output | named)
        who = {number: entry.labeller for entry in log.entries for number in entry.numbers}
        places: dict[str | None, list[int]] = {}
        for at in np.flatnonzero(holds).tolist():
            places.setdefault(who.get(int(rows[at])), []).append(at)
        whole = Entry(self._moved[rows].tolist(), value.tolist(), classes=classes.tolist())
        return Log(tuple(replace(whole, labeller=name).only(own) for name, own in places.items()))

    def facts(self, delta: float) -> dict[str, Any]:
        """`models` and `delta` add up all the campaigns that have read these rows, this one included."""
        pool = self.old.state.pool
        before = pool.facts.get("previous", {"models": 1, "delta": pool.settings["delta"]})
        return {
            "campaign": pool.name,
            "models": before["models"] + 1,
            "delta": round(before["delta"] + delta, 12),
            "planned_labels": self.planned_labels,
        }

    def notes(self, settings: Mapping[str, Any]) -> list[Note]:
        facts, carried, before = (
            self.facts(settings["delta"]),
            len(self.log.standing),
            self.old.state.pool.settings,
        )
        given = np.count_nonzero((self.old.label != NO_LABEL) & ~self.old.unfinished)
        notes = [
            Note(
                "labels_carried",
                f"{carried:,} of the {given:,} labels of the earlier campaign still hold, and were carried over."
                f"{self._why_not() * (not carried)}",
            ),
            Note(
                "rows_reused",
                "The guarantee holds only if the pool's rows and their labels were not used to train, tune or choose "
                f"this model. Each model tried on them spends delta again: with {facts['models']} so far, the chance "
                f"that some certificate among them is false is at most {min(facts['delta'], 1):g}.",
                severity=Severity.WARNING,
            ),
        ]
        if gone := np.count_nonzero(self._moved[: len(self.old.state.pool.frame)] < 0):
            words = f"{gone:,} rows of the earlier pool are gone. The guarantee holds only if they left at random."
            notes.append(Note("rows_gone", words, severity=Severity.WARNING))
        if before["tau"] != settings["tau"]:
            words = f"The target is now {settings['tau']:g}. To keep the earlier one, give "
            notes.append(Note("other_target", words, Key("tau", before["tau"]), "."))
        return notes

    def _why_not(self) -> str:
        rows = self._labelled
        if not self._outputs:
            return " The earlier pool has no prediction column, so nothing shows which outputs are unchanged."
        columns = (*self._inputs, *self._judged)
        changed = [name for name in columns if rows.size and not self._same(name, rows).any()]
        return f" The column {shown(changed[0])} differs on every labelled row." if changed else ""


def _dealt(old: Ints, new: Ints, salt: str) -> Ints:
    """Both lists in one, each in its own order. If both orders are random, so is the result."""
    is_new = np.zeros(old.size + new.size, dtype=bool)
    is_new[np.argsort(shuffle_keys(is_new.size, salt))[: new.size]] = True
    both = np.empty(is_new.size, dtype=np.int64)
    both[is_new], both[~is_new] = new, old
    return both


def _linked(one: Bools, other: Bools) -> bool:
    """Whether two facts about the same rows go together, or avoid each other, beyond chance: Fisher's exact test."""
    from scipy.stats import fisher_exact

    return bool(fisher_exact(np.bincount(2 * one + other, minlength=4).reshape(2, 2)).pvalue < _CHANCE)


def _refusal(problem: str, kind: str) -> InputError:
    return InputError(
        f"{problem} Labels carry over when the new model is run on the earlier pool's rows, under the same ids. "
        f"Otherwise leave {Key('task.previous')} out, and label a fresh pool.",
        kind=kind,
    )
