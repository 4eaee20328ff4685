"""`harness.frontier`: coverage over targets, numbers of units and planners, on rows that no certificate saw."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness._checks import whole
from harness._errors import InputError
from harness._keys import Key, public
from harness._notes import Note, warn
from harness._result import Result
from harness._types import Bools, Floats
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._certifier import tally
from harness.certifying._arguments import Progress, declared, listed, parted, settings_of, ticker
from harness.certifying._pipeline import Run, start_run
from harness.certifying._settings import Settings, evidence
from harness.plan._roster import fewest_units
from harness.plan._spec import Planner, Target
from harness.stats._cost import Costs
from harness.trace._rows import DEPLOY, SHIFTED, Labelled, Rows
from harness.trace._split import random_for
from harness.trace._trace import Trace

DEPLOY_SHARE = 0.2
COVERAGES = np.arange(1, 51) / 50
_CELL = ["planner", "tau", "units", "rows"]


class Basis(NamedTuple):
    """What a frontier was made from, for its report."""

    target: Target
    costs: Costs | None
    rows: int
    provenance: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """What `frontier` found.

    Attributes:
        runs: A line for each resplit, design and set of rows (`deploy`, which is held out, or `shifted`).
        curves: The score's error at each coverage, for each resplit, planner and set of rows.
        repeats: How many times the rows were split.
        notes: Sentences about the rows.
        warnings: What to look at before trusting the figures.
    """

    _view = "frontier"

    runs: pd.DataFrame
    curves: pd.DataFrame
    repeats: int
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...]
    _basis: Basis

    def table(self) -> pd.DataFrame:
        """A line a design, with means over the resplits. Runs that serve nothing count in all but precision."""
        cells = self.runs.groupby(_CELL, sort=False).agg(
            coverage=("coverage", "mean"),
            coverage_se=("coverage", "sem"),
            precision=("precision", "mean"),
            serving_runs=("serving", "mean"),
            certified_units=("certified_units", "mean"),
            effective_units=("effective_units", "mean"),
            parents_served=("parents_served", "mean"),
        )
        if (costs := self._basis.costs) is not None:
            cost = self.runs.groupby(_CELL, sort=False)["cost_per_1000"].mean()
            cells = cells.assign(cost_per_1000=cost, saving_per_1000=costs.review_all - cost)
        return cells.reset_index()

    def aurc(self) -> pd.DataFrame:
        """The area under each planner's curve of error against coverage. Lower is better."""
        each = self.curves.drop_duplicates(["planner", "rows", "resplit"])
        return (
            each.groupby(["planner", "rows"], sort=False)["aurc"]
            .agg(aurc="mean", aurc_se="sem")
            .reset_index()
        )

    def __repr__(self) -> str:
        return f"Frontier(designs={self.runs.groupby(_CELL[:3], sort=False).ngroups}, repeats={self.repeats})"


def basis_of(found: Frontier) -> Basis:
    return found._basis


@public
def frontier(
    data: Any,
    tau: float = 0.9,
    delta: float = 0.1,
    units: int | str | Iterable[int | str] = "auto",
    planner: str | Planner = "sequence",
    groups: Iterable[object] | None = None,
    seed: int = 0,
    *,
    taus: Iterable[float] | None = None,
    planners: Iterable[str | Planner] | None = None,
    repeats: int = 10,
    review_cost: float | None = None,
    error_cost: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Frontier:
    """Measure what each design would serve, on held-out rows. This is for choosing, and is no certificate.

    Args:
        data: Labelled rows, as `certify` takes them.
        tau, delta, planner, groups, seed: As for `certify`.
        units: A list of the numbers of units to try. One value is tried beside up to six others.
        taus: The targets to try; by default 0.7, 0.8, 0.9 and `tau`.
        planners: The planners to try; by default `planner`, whose swapped parts apply to each name here.
        repeats: How many times the rows are split.
        review_cost: With `error_cost`, the costs of reviewing one output and of serving a wrong one. They
            give each design its expected cost per thousand outputs.
        progress: Called with the steps done and the steps in all.
        **settings: Any other argument of `certify`, such as `signals`.
    """
    several = isinstance(units, Iterable) and not isinstance(units, str)
    arguments = settings | {"tau": tau, "delta": delta, "groups": groups, "seed": seed}
    chosen = settings_of(planner, arguments | ({} if several else {"units": units}))
    designs = Designs(listed(taus), listed(units) if several else None, listed(planners), repeats)
    found = find_frontier(
        declared(data, arguments), chosen, designs, Costs.of(review_cost, error_cost), progress
    )
    warn(found.warnings)
    return found


@dataclass(frozen=True)
class Designs:
    """What to try. None stands for the default."""

    taus: list[float] | None
    units: list[int | str] | None
    planners: list[str | Planner] | None
    repeats: int


def find_frontier(
    trace: Trace, settings: Settings, asked: Designs, costs: Costs | None, progress: Progress | None
) -> Frontier:
    target, repeats = settings.target, whole("task.repeats", asked.repeats, 1)
    if [] in (asked.taus, asked.units, asked.planners):
        raise InputError(
            f"{Key('task.taus')}, {Key('task.units')} and {Key('task.planners')} cannot be empty. "
            "Leave one out for its default."
        )
    planners = dict(_named(each, settings.planner) for each in asked.planners or [settings.planner.name])
    data = evidence(trace, settings)[0]
    taus = sorted({replace(target, tau=tau).tau for tau in asked.taus or [0.7, 0.8, 0.9, target.tau]})
    units = dict.fromkeys(replace(target, units=each).units for each in asked.units or _ladder(data, target))
    targets = [replace(target, tau=tau, units=count) for tau, count in product(taus, units)]
    runs, curves = resplits(data, targets, planners, repeats, settings.seed, progress)
    if costs is not None:
        wrong = runs["coverage"] * (1 - runs["precision"].fillna(1))
        runs["cost_per_1000"] = costs.per_thousand(runs["coverage"], wrong)
    notes, warnings = parted(trace, data)
    return Frontier(
        runs, curves, repeats, notes, warnings, Basis(target, costs, len(data.rows), trace.provenance)
    )


def resplits(
    data: Labelled,
    targets: Sequence[Target],
    planners: Mapping[str, Planner],
    repeats: int,
    seed: int,
    progress: Progress | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Certify every target with every planner on the same `repeats` resplits.

    A fifth of the rows is held out. The paper's planners spend a quarter of the rest on planning, which
    makes its 10/10/60/20; ours takes its own share of the same labels.
    """
    runs, curves = [], []
    tick = ticker(progress, repeats * len(planners) * len(targets))
    seeds = random_for(seed, "resplits").integers(2**31, size=repeats).tolist()
    for (resplit, split_seed), (name, planner) in product(enumerate(seeds), planners.items()):
        # Each target gets the split that `certify` would give it. Those with the same one share the fitted score.
        shared: dict[int, Run] = {}
        own = [start_run(data, target, planner, split_seed, DEPLOY_SHARE) for target in targets]
        own = [shared.setdefault(each.sizes["plan"], each) for each in own]
        run = own[0]
        if not run.sizes["deploy"]:
            raise InputError("No row can be held out. Leave role empty, or pin some rows to 'deploy'.")
        roles = {"deploy": DEPLOY, "shifted": SHIFTED}
        held_out = {
            key: data.rows.take(run.split.mask(role)) for key, role in roles.items() if run.sizes[key]
        }
        for target, run in zip(targets, own, strict=True):
            certificate = run.certify(target)
            cell = {"planner": name, "tau": target.tau, "units": target.units, "resplit": resplit}
            runs += [cell | {"rows": key} | _measure(certificate, rows) for key, rows in held_out.items()]
            tick()
        for key, rows in held_out.items():
            scores = record_of(certificate).plan.score.batch(rows.signals, rows.group, rows.names)
            curves += [
                {"planner": name, "rows": key, "resplit": resplit} | row
                for row in _curve(scores, rows.success)
            ]
    return pd.DataFrame(runs), pd.DataFrame(curves)


def _named(planner: str | Planner, usual: Planner) -> tuple[str, Planner]:
    if not isinstance(planner, Planner):
        return planner, replace(usual, name=planner)
    swapped = [f"{part}={choice}" for part, choice in asdict(planner).items() if choice and part != "name"]
    return " ".join([planner.name, *swapped]), planner


def _ladder(data: Labelled, target: Target) -> list[int | str]:
    groups, asked, fewest = data.groups or data.rows.names, target.units, fewest_units(data, target)
    ladder = sorted({*unit_ladder(fewest, len(groups)), *([asked] if isinstance(asked, int) else [])})
    return [*ladder, *(["groups"] if asked == "groups" else [])]


def unit_ladder(fewest: int, groups: int) -> list[int]:
    """Up to six numbers of units, spread geometrically."""
    most = min(groups, max(50, 2 * fewest))
    if most - fewest < 6:
        return list(range(fewest, most + 1))
    ladder = [fewest]
    for rung in np.geomspace(fewest, most, 6)[1:]:
        ladder.append(max(round(rung), ladder[-1] + 1))
    return ladder


def selective_risk(scores: Floats, success: Bools) -> Floats:
    """The error among the k best-scored rows, for k = 1..n. Tied rows share their errors evenly."""
    _, tie, sizes = np.unique(-np.nan_to_num(scores, nan=-1), return_inverse=True, return_counts=True)
    return np.repeat(np.bincount(tie, ~success) / sizes, sizes).cumsum() / np.arange(1, scores.size + 1)


def _curve(scores: Floats, success: Bools) -> Iterator[dict[str, float]]:
    risk = selective_risk(scores, success)
    for coverage in COVERAGES.tolist():
        yield {
            "coverage": coverage,
            "risk": risk[max(round(coverage * risk.size), 1) - 1],
            "aurc": risk.mean(),
        }


def _measure(certificate: Certificate, rows: Rows) -> dict[str, Any]:
    plan, ends = record_of(certificate).plan, record_of(certificate).ends
    counts, passed = tally(plan, rows, np.ones(len(rows), dtype=bool)), np.flatnonzero(ends >= 0)
    served, errors = (int(table[passed, ends[passed]].sum()) for table in (counts.served, counts.errors))
    parents = {plan.units[index].parent for index in passed} - {None}
    return {
        "coverage": served / len(rows),
        "precision": 1 - errors / served if served else np.nan,
        "serving": served > 0,
        "certified_units": passed.size,
        "effective_units": certificate.effective_units,
        "parents_served": len(parents) if any(unit.parent for unit in plan.units) else np.nan,
    }
