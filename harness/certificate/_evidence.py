"""The labelled rows that a certificate rests on. Each kind of evidence has its own test."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from harness._types import Bools, Ints
from harness.certificate._certifier import proved_by_samples, proved_by_stream, recalled_by_samples
from harness.certificate._ranks import in_rank_order
from harness.plan._plan import Plan
from harness.stats._counts import Counts


@dataclass(frozen=True, eq=False)
class Traffic:
    """Of `rows` random rows, labelled or not, those that each unit would serve at each threshold."""

    served: Ints
    rows: int


@dataclass(frozen=True, eq=False)
class Evidence(ABC):
    """`counts` has all the rows that the tests read, and their errors, by unit and threshold."""

    # How more labels can join these.
    grows_by: ClassVar[Literal["extend", "campaign"]] = "extend"
    counts: Counts

    @abstractmethod
    def proved(self, plan: Plan, tau: float) -> Bools:
        """For each unit, the thresholds whose precision is shown to reach its target."""

    @abstractmethod
    def recalled(self, plan: Plan) -> Bools:
        """For each unit, the thresholds that pass the test of the floor on recall. The plan must have a floor."""

    @property
    def traffic(self) -> Traffic | None:
        """None where the labelled rows are a random sample of the traffic, and so describe it themselves."""
        return None


@dataclass(frozen=True, eq=False)
class Fixed(Evidence):
    """One random sample, whose size was set before it was read."""

    @property
    def looks(self) -> tuple[Counts, ...]:
        """The running totals each time that the tests were made."""
        return (self.counts,)

    def proved(self, plan: Plan, tau: float) -> Bools:
        return proved_by_samples(plan, self.looks, tau)

    def recalled(self, plan: Plan) -> Bools:
        return recalled_by_samples(plan, self.looks)

    def plus(self, added: Counts, other_draw: Counts | None = None) -> "Fixed":
        """With a further random sample. `other_draw` is that sample as `BothDraws` would also test it."""
        grown = self._grown(added)
        return grown if other_draw is None else BothDraws(grown.counts, grown, self.plus(other_draw))

    def shorter(self) -> Iterator["Fixed"]:
        """The same evidence without one of the looks between the first and the last, for each such look."""
        return iter(())

    def _grown(self, added: Counts) -> "Fixed":
        return Extended(self.counts + added, self.looks)


@dataclass(frozen=True, eq=False)
class Extended(Fixed):
    """A sample and others added to it. `earlier` has the totals after the first, and after later ones that matter."""

    earlier: tuple[Counts, ...]

    @property
    def looks(self) -> tuple[Counts, ...]:
        return (*self.earlier, self.counts)

    def shorter(self) -> Iterator[Fixed]:
        for at in range(1, len(self.earlier)):
            yield replace(self, earlier=self.earlier[:at] + self.earlier[at + 1 :])


@dataclass(frozen=True, eq=False)
class Ranked(Extended):
    """A sample that is tested at its own ranks, and any that were added to it.

    `ranks` has each unit's rows from the best down, as twice the index of the row's look plus 1 for an error.
    """

    ranks: tuple[Ints, ...]

    def proved(self, plan: Plan, tau: float) -> Bools:
        return proved_by_samples(plan, self.looks, tau, self.ranks)

    def shorter(self) -> Iterator[Fixed]:
        for at in range(1, len(self.earlier)):
            ranks = tuple(rows - 2 * (rows >> 1 > at) for rows in self.ranks)
            yield Ranked(self.counts, self.earlier[:at] + self.earlier[at + 1 :], ranks)

    def _grown(self, added: Counts) -> Fixed:
        return Ranked(self.counts + added, self.looks, in_rank_order(added, self.looks, self.ranks))


@dataclass(frozen=True, eq=False)
class BothDraws(Fixed):
    """Clustered rows, drawn in two ways because the user has not said which of the two stands for the traffic.

    A threshold passes only if it passes in both, so the guarantee holds whichever draw is the right one. `counts`
    are the first draw's.
    """

    first: Fixed
    second: Fixed

    @property
    def looks(self) -> tuple[Counts, ...]:
        return self.first.looks

    def proved(self, plan: Plan, tau: float) -> Bools:
        return self.first.proved(plan, tau) & self.second.proved(plan, tau)

    def recalled(self, plan: Plan) -> Bools:
        return self.first.recalled(plan) & self.second.recalled(plan)

    def plus(self, added: Counts, other_draw: Counts | None = None) -> Fixed:
        first = self.first.plus(added)
        return BothDraws(first.counts, first, self.second.plus(added if other_draw is None else other_draw))

    def shorter(self) -> Iterator[Fixed]:
        for first, second in zip(self.first.shorter(), self.second.shorter(), strict=True):
            yield replace(self, first=first, second=second)


@dataclass(frozen=True, eq=False)
class Stream(Evidence):
    """A campaign's labels, which its tests read in a random order that was fixed before any was given.

    Attributes:
        labels: Each unit's labelled rows in that order, as twice the row's step plus 1 for an error.
        pool: All the rows that could be evidence, labelled or not.
    """

    grows_by = "campaign"
    labels: tuple[Ints, ...]
    pool: Traffic

    def proved(self, plan: Plan, tau: float) -> Bools:
        return proved_by_stream(plan, self.labels, self.counts, tau)

    def recalled(self, plan: Plan) -> Bools:
        # Chosen labels do not show what the gate misses.
        return np.zeros(self.counts.served.shape, dtype=bool)

    @property
    def traffic(self) -> Traffic:
        return self.pool


def sample(counts: Counts, other_draw: Counts | None = None, plan: Plan | None = None) -> Fixed:
    """The evidence of a first random sample, as `plan` tests it."""
    first = Ranked(counts, (), in_rank_order(counts)) if plan and plan.ranked else Fixed(counts)
    return first if other_draw is None else BothDraws(counts, first, sample(other_draw, plan=plan))
