"""Controlled shifts of a trace, and four ways to meet them.

Each repeat splits the rows, within each stratum, into a calibration pool and a deployment pool. Labels are
drawn from the first with replacement, so its ratios and true errors are known exactly. Gates are measured
on the second.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from harness._types import Bools, Floats, Ints
from harness.certificate._certificate import Certificate, record_of
from harness.certifying._arguments import Progress, ticker
from harness.certifying._pipeline import Run
from harness.certifying._ratios import estimate_ratios
from harness.certifying._resample import rejection_sample
from harness.plan._spec import Planner, Target
from harness.score._shrunk import fit_error_model
from harness.trace._rows import Labelled, Rows
from harness.trace._split import random_for

ARMS = ("stale", "exact", "estimated", "fresh")
DEPLOY_SHARE = 0.2
CONFIDENT_SHARE = 0.75


@dataclass(frozen=True)
class Scenario:
    """The stratum has `prevalence`, and `severity` of the confident successes have become errors."""

    shift: str
    prevalence: float
    severity: float = 0.0


@dataclass(frozen=True, eq=False)
class Study:
    """`data` holds independent rows with declared groups; `stratum` marks two or more, and not the rest."""

    data: Labelled
    stratum: Bools
    target: Target
    planner: Planner
    labels: int

    @property
    def prevalence(self) -> float:
        return float(self.stratum.mean())

    def scenarios(self, prevalences: Sequence[float], severities: Sequence[float]) -> list[Scenario]:
        return [
            Scenario("none", self.prevalence),
            *(Scenario("prior", each) for each in sorted(set(prevalences))),
            *(Scenario("outcome", self.prevalence, each) for each in sorted(set(severities))),
        ]

    def runs(
        self, scenarios: Sequence[Scenario], repeats: int, seed: int, progress: Progress | None = None
    ) -> pd.DataFrame:
        """A row for each repeat, scenario and arm."""
        confident = confident_successes(self.data.rows)
        seeds = random_for(seed, "shift").integers(2**31, size=repeats).tolist()
        runs, tick = [], ticker(progress, repeats * len(scenarios) * len(ARMS))
        for repeat, each in enumerate(seeds):
            for run in Repeat(self, confident, each).runs(scenarios):
                runs.append({"repeat": repeat} | run)
                tick()
        return pd.DataFrame(runs)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Precision over the runs that serve; all else over every run."""
    cells = runs.groupby(["shift", "prevalence", "severity", "arm"], sort=False).agg(
        precision=("precision", "mean"),
        precision_se=("precision", "sem"),
        coverage=("coverage", "mean"),
        coverage_se=("coverage", "sem"),
        feasibility=("feasible", "mean"),
        effective_support=("effective_support", "mean"),
        false_certificates=("false_certificate", "mean"),
    )
    return cells.reset_index()


def confident_successes(rows: Rows) -> Bools:
    """The best three quarters of the successes by confidence or, lacking that signal, by a fitted score."""
    score = rows.signals.get("confidence")
    if score is None and rows.signals:
        usable = rows.take(np.flatnonzero(np.isfinite(list(rows.signals.values())).all(axis=0)))
        if len(usable):
            model = fit_error_model(usable.signals, usable.success, usable.group, usable.names)
            score = model.score.batch(rows.signals, rows.group, rows.names)
    if score is None or not np.isfinite(score[rows.success]).any():
        return rows.success
    return rows.success & (score >= np.nanquantile(score[rows.success], 1 - CONFIDENT_SHARE))


class Repeat:
    """One pair of pools, and one order in which confident successes turn. All scenarios share them."""

    def __init__(self, study: Study, confident: Bools, seed: int) -> None:
        self.study, self.seed, self.rows = study, seed, study.data.rows
        rng = random_for(seed, "pools")
        self.deployment = np.zeros(len(self.rows), dtype=bool)
        for members in map(np.flatnonzero, (study.stratum, ~study.stratum)):
            self.deployment[rng.permutation(members)[: max(round(DEPLOY_SHARE * members.size), 1)]] = True
        self._turns_at = np.full(len(self.rows), np.inf)
        for members in map(np.flatnonzero, (confident & self.deployment, confident & ~self.deployment)):
            self._turns_at[members] = (rng.permutation(members.size) + rng.random()) / members.size

    def shifted(self, scenario: Scenario) -> Rows:
        return replace(self.rows, success=self.rows.success & (self._turns_at >= scenario.severity))

    def mass(self, pool: Bools, prevalence: float) -> Floats:
        """The distribution on `pool` in which the stratum has `prevalence`."""
        inside, outside = pool & self.study.stratum, pool & ~self.study.stratum
        return prevalence * inside / inside.sum() + (1 - prevalence) * outside / outside.sum()

    def runs(self, scenarios: Sequence[Scenario]) -> Iterator[dict[str, Any]]:
        source = self.study.prevalence
        drawn = self._draw(source, "labels")
        labelled = self.rows.take(drawn)
        stale = self._certify(labelled)
        # Reweighting sees no new outcome, so it depends on the prevalence alone.
        exact, estimated = {source: stale}, {}
        for scenario in scenarios:
            prevalence, later = scenario.prevalence, self.shifted(scenario)
            if prevalence not in exact:
                ratios = np.array([(1 - prevalence) / (1 - source), prevalence / source])
                acceptance = (ratios / ratios.max())[self.study.stratum[drawn].astype(int)]
                exact[prevalence] = self._thinned(labelled, acceptance)
            if prevalence not in estimated:
                traffic = self.rows.take(self._draw(prevalence, "traffic"))
                model = estimate_ratios(labelled, traffic, random_for(self.seed, "classifier"))
                estimated[prevalence] = self._thinned(labelled, model.acceptance(labelled))
            fresh = self._certify(later.take(self._draw(prevalence, "fresh labels")))
            for arm, gate in zip(ARMS, (stale, exact[prevalence], estimated[prevalence], fresh), strict=True):
                yield vars(scenario) | {"arm": arm} | self._measure(gate, later, prevalence)

    def _draw(self, prevalence: float, purpose: str) -> Ints:
        mass = self.mass(~self.deployment, prevalence)
        return random_for(self.seed, purpose).choice(mass.size, self.study.labels, p=mass)

    def _thinned(self, rows: Rows, acceptance: Floats) -> Certificate | None:
        return self._certify(rows.take(rejection_sample(acceptance, random_for(self.seed, "rejection"))))

    def _certify(self, rows: Rows) -> Certificate | None:
        run = Run(replace(self.study.data, rows=rows), self.study.planner, self.seed)
        return run.certify(self.study.target) if run.sizes["certify"] else None

    def _measure(self, gate: Certificate | None, later: Rows, prevalence: float) -> dict[str, Any]:
        unit, served = np.zeros(len(later), dtype=np.int32), np.zeros(len(later), dtype=bool)
        if gate is not None:
            placed, score = record_of(gate).plan.place(later.names, later.group, later.signals)
            thresholds = np.array([*(each.threshold for each in gate.units), None], dtype=float)
            unit, served = np.maximum(placed, 0).astype(np.int32), score >= thresholds[placed]
        deployed, truth = (
            self.mass(pool, prevalence) * served for pool in (self.deployment, ~self.deployment)
        )
        allowed = 0.0 if gate is None else record_of(gate).plan.alphas(gate.tau)[unit]
        excess = np.bincount(unit, truth * (~later.success - allowed))
        return {
            "precision": deployed @ later.success / deployed.sum() if deployed.any() else np.nan,
            "coverage": deployed.sum(),
            "feasible": gate is not None and any(each.certified for each in gate.units),
            "effective_support": 0 if gate is None else record_of(gate).rows["certify"],
            "false_certificate": bool((excess > 1e-12).any()),
        }
