"""study=budget: unequal levels, from the truth and from a planning sample, and their validity."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from harness._types import Floats
from harness.plan._budget import allocate, plugin_values, predictive_values
from harness.report._plots import Line, Panel
from harness.report._text import Table
from harness.stats._coverage import Test, integrated_value
from harness.studies._claims import TIE, Claim, Findings, effect, figure, slashed, tripwire
from harness.studies._generator import TRAFFIC, Generator
from harness.studies._runner import BaseSize, Inputs, Record, Study, Tables, cell_seed
from harness.trace._split import random_for

_DELTA = 0.1
_FACTORS = {
    "units": (3, 5, 8),
    "rows": (800, 3200),
    "traffic": TRAFFIC,
    "errors": ("homogeneous", "heterogeneous"),
    "tau": (0.8, 0.9),
}
# The paper does not say which upper quantile its pessimistic rule takes.
_PESSIMISM = 0.9


@dataclass(frozen=True)
class Size(BaseSize):
    populations: int
    plans: int
    audits: int
    planning_percent: int = 25


@dataclass(frozen=True)
class Cell:
    size: Size
    seed: int
    units: int
    rows: int
    traffic: str
    errors: str
    tau: float

    def measure(self) -> Iterator[Record]:
        head = {name: getattr(self, name) for name in _FACTORS}
        for table, draws, one in (
            ("population", self.size.populations, self._population),
            ("budget", self.size.plans, self._deployable),
            ("audit", self.size.audits, self._audit),
        ):
            rng = random_for(self.seed, table)
            for draw in range(draws):
                yield table, head | {"draw": draw} | one(self._true_errors(rng), rng)

    @property
    def alpha(self) -> float:
        return 1 - self.tau

    @property
    def shares(self) -> Floats:
        return Generator(self.units, self.traffic).shares

    def _true_errors(self, rng: np.random.Generator) -> Floats:
        drawn = rng.uniform(0, self.alpha, self.units)
        return drawn if self.errors == "heterogeneous" else np.full(self.units, drawn[0])

    def _population(self, r: Floats, rng: np.random.Generator) -> dict[str, Any]:
        value = partial(plugin_values, self.shares, r, self.rows, self.alpha)
        return {
            "equal": value(np.array([_DELTA / self.units])).sum(),
            "allocated": np.trace(value(self._allocate(value))),
        }

    def _deployable(self, r: Floats, rng: np.random.Generator) -> dict[str, Any]:
        levels = {name: self._allocate(value) for name, value in self._beliefs(r, rng).items()}
        levels["equal"] = np.full(self.units, _DELTA / self.units)
        return {name: self.shares @ self.chances(r, each) for name, each in levels.items()}

    def _audit(self, r: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """The summed chances that unsafe units pass, which bounds the chance of a false certificate."""
        unsafe = rng.permutation(self.units) < rng.integers(1, self.units)
        r = np.where(unsafe, self.alpha * rng.uniform(1, 1.5, self.units), r)
        levels = self._allocate(self._beliefs(r, rng)["plugin"])
        return {
            "unsafe_units": unsafe.sum(),
            "false_chance": self.chances(r, levels)[unsafe].sum(),
            "at_the_target": self.chances(np.full(self.units, self.alpha), levels).sum(),
        }

    def chances(self, r: Floats, levels: Floats) -> Floats:
        """Each unit's exact chance of passing, over random support."""
        chances, q = np.empty(self.units), self.shares
        for level in np.unique(levels).tolist():
            at = levels == level
            chances[at] = integrated_value(q[at], r[at], Test(self.rows, self.alpha, level)) / q[at]
        return chances

    def _beliefs(self, r: Floats, rng: np.random.Generator) -> dict[str, Callable[[Floats], Floats]]:
        """What each estimator expects of each level, after one planning sample."""
        served = rng.multinomial(self.rows * self.size.planning_percent // 100, self.shares)
        errors, q = rng.binomial(served, r), served / served.sum()
        upper = special.betaincinv(errors + 0.5, served - errors + 0.5, _PESSIMISM)
        return {
            "plugin": partial(plugin_values, q, (errors + 0.5) / (served + 1), self.rows, self.alpha),
            "predictive": partial(predictive_values, q, served, errors, self.rows, self.alpha),
            "pessimistic": partial(plugin_values, q, upper, self.rows, self.alpha),
        }

    def _allocate(self, value: Callable[[Floats], Floats]) -> Floats:
        return allocate(value, _DELTA, np.zeros(self.units), options=100)


def cells(size: Size, inputs: Inputs) -> list[Cell]:
    settings: list[Any] = list(product(*_FACTORS.values()))
    return [Cell(size, cell_seed(inputs.seed, *each), *each) for each in settings]


def findings(tables: Tables) -> Findings:
    known, planned, audit = (
        tables[name].set_index([*_FACTORS, "draw"]) for name in ("population", "budget", "audit")
    )
    ceiling = known["allocated"] - known["equal"]
    gains = planned.drop(columns="equal").sub(planned["equal"], axis=0)
    by_units = ceiling.groupby(level=["tau", "units"]).mean()
    growth = ceiling.xs(8, level="units") - ceiling.xs(3, level="units")
    papers = {0.8: 0.027, 0.9: 0.041}
    false, edge = audit["false_chance"], audit["at_the_target"].max()
    claims = [
        effect(ceiling, "draw").claim("Population allocation minus equal levels", 0.038),
        Claim("Its median / largest", "0.028 / 0.288", slashed([ceiling.median(), ceiling.max()])),
        figure("Configurations where it exceeds 0.05", "30%", (ceiling > 0.05).mean(), form=".0%"),
        *(
            effect(growth.xs(tau, level="tau"), "draw").claim(
                f"Its growth from J = 3 to 8, tau = {tau}", paper
            )
            for tau, paper in papers.items()
        ),
        effect(gains["plugin"], "draw").claim("Plug-in allocation minus equal levels", 0.011),
        effect(gains["predictive"], "draw").claim("Predictive allocation minus equal levels", 0.014),
        effect(gains["predictive"] - gains["plugin"], "draw").claim("Predictive minus plug-in", 0.003),
        effect(gains["pessimistic"] - gains["plugin"], "draw").claim("Pessimistic minus plug-in", -0.006),
        Claim(
            "Truths with a gain: plug-in / predictive",
            "68% / 74%",
            slashed((gains[["plugin", "predictive"]] > TIE).mean(), ".0%"),
        ),
        figure(
            "Plug-in gain in its best cell", "0.075", gains["plugin"].groupby(level=[*_FACTORS]).mean().max()
        ),
        figure("Mean chance of a false certificate with unsafe units", "0.0002", false.mean()),
        figure(
            "Its largest stays within delta = 0.1", "0.02", false.max(), false.max() <= _DELTA, basis="audit"
        ),
        tripwire("The largest if every unit's error is at the target", "-", edge, edge <= _DELTA),
    ]
    means = gains.groupby(level=["tau", "units"]).mean().assign(population=by_units)
    panels = [
        Panel(
            f"tau = {tau}",
            "units",
            "gain over equal levels",
            [Line(name, means.loc[tau].index, means.loc[tau, name]) for name in means],
        )
        for tau in papers
    ]
    return Findings(
        claims,
        f"{len(known):,} population configurations, {len(planned):,} planning samples and {len(audit):,} audits. "
        "The paper does not say how it draws true errors; ours are uniform below the target, and unsafe ones "
        "uniform up to 1.5 times it. Population values are projected; the rest integrate over random support. "
        "A false-certificate chance is the sum over unsafe units, so it is an upper bound.",
        [Table.of(means.reset_index(), "Mean gain over equal levels")],
        panels,
        "Mean coverage gained by sharing delta unequally.",
    )


STUDY = Study("Sharing delta among the units", Size, cells, findings, "draw")
