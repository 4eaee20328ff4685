"""One resplit of a real trace, certified by every planner on the same rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness.certificate._certificate import Certificate
from harness.certifying._pipeline import Run
from harness.design._frontier import DEPLOY_SHARE
from harness.design._population import Population
from harness.plan._heldout import Candidate, candidates, select
from harness.plan._spec import Planner, Target
from harness.plan._table import tabulate
from harness.stats._coverage import Test
from harness.studies._runner import Record, Source, cell_seed
from harness.trace._rows import DEPLOY, SHIFTED, Labelled
from harness.trace._split import random_for

DELTA = 0.1
PLANNERS = ("sequence", "heldout", "direct", "support", "random")
# Held-out selection among the five random candidates alone.
RANDOM_SELECTION = "random_selection"


@dataclass(frozen=True)
class Replay:
    """Which of the paper's comparisons to make on a trace.

    Attributes:
        targets: Pairs of tau and J.
        controls: The targets at which random selection runs too.
        boundaries: Whether groups of different parents are kept apart.
    """

    source: Source
    targets: tuple[tuple[float, int], ...]
    controls: tuple[tuple[float, int], ...]
    boundaries: bool
    resplit: int
    seed: int

    def measure(self) -> Iterator[Record]:
        whole, seed = self.source.data, cell_seed(self.seed, self.resplit)
        data = replace(whole, groups=groups_of(whole), parents=whole.parents if self.boundaries else None)
        runs = {name: Run(data, Planner(name), seed, DEPLOY_SHARE) for name in PLANNERS}
        paper = runs["heldout"]
        if not paper.sizes["deploy"] or paper.sizes["plan"] < 2:
            raise InputError(
                f"The trace {shown(self.source.model)} has too few rows to plan, certify and hold some out. "
                "Give it more rows, or leave their role empty."
            )
        held_out = {
            name: Population.of(data.rows.take(paper.split.mask(role)))
            for name, role in (("deploy", DEPLOY), ("shifted", SHIFTED))
            if paper.sizes[name]
        }
        head = {"domain": self.source.domain, "model": self.source.model, "boundaries": self.boundaries}
        for tau, units in self.targets:
            target, chosen = Target(tau, DELTA, units), None
            certificates = {name: run.certify(target) for name, run in runs.items()}
            if (tau, units) in self.controls:
                chosen, among_random = selections(paper, target)
                certificates[RANDOM_SELECTION] = _with_partition(paper, among_random).certify(target)
            for name, certificate in certificates.items():
                for rows, population in held_out.items():
                    yield (
                        "runs",
                        head
                        | {
                            "tau": tau,
                            "units": units,
                            "planner": name,
                            "resplit": self.resplit,
                            "rows": rows,
                            "coverage": population.judge(certificate)[0],
                            "effective_units": certificate.effective_units,
                            "parents_served": _parents_served(certificate, whole),
                            "chose": chosen.kind if chosen and name == "heldout" else None,
                        },
                    )


def groups_of(data: Labelled) -> tuple[str, ...]:
    """The paper's planners know every group. A replay issues no certificate, so the trace may supply them."""
    return data.groups or tuple(sorted(data.rows.names))


def selections(run: Run, target: Target) -> tuple[Candidate, Candidate]:
    """What the held-out planner selects from its whole slate, and what it would from the random part."""
    known, units, rng = run.knowledge(target), int(target.units), random_for(run.seed, "partition")
    test = Test(round(run.sizes["certify"] * known.usable), target.alpha, target.delta / units)
    first, second = map(known.rows.take, np.array_split(rng.permutation(len(known.rows)), 2))
    built = replace(known, rows=first)
    table = tabulate(second, built.score.batch(second.signals, second.group, second.names), built.grid)
    slate = candidates(built.table, known.roster.family, units, test, rng)
    return select(slate, table, test), select([each for each in slate if each.kind == "random"], table, test)


def iid_coverage(runs: pd.DataFrame, index: Sequence[str]) -> pd.DataFrame:
    """Coverage of the deploy rows, with a column for each planner."""
    return runs[runs["rows"] == "deploy"].pivot(index=list(index), columns="planner", values="coverage")


def _with_partition(run: Run, candidate: Candidate) -> Run:
    """With a parent for each unit, a planner has no partition left to choose, and only refits the starts."""
    return replace(
        run,
        data=replace(run.data, parents=dict(zip(groups_of(run.data), map(str, candidate.unit), strict=True))),
    )


def _parents_served(certificate: Certificate, data: Labelled) -> int | None:
    if not data.parents:
        return None
    return len(
        {data.parents.get(group) for unit in certificate.units if unit.certified for group in unit.groups}
    )
