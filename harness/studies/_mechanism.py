"""study=mechanism: selectors that share one pool of candidates, and the ablations of held-out selection."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from harness._types import Floats
from harness.plan._heldout import Candidate, candidates, projected_coverage
from harness.plan._table import GroupTable
from harness.report._plots import Line, Panel
from harness.report._text import Table
from harness.stats._coverage import Test, integrated_value
from harness.studies._claims import (
    DIFFERS,
    DIRECTION,
    TIE,
    UNCLEAR,
    Claim,
    Effect,
    Findings,
    effect,
    effect_table,
    figure,
    least_excess,
    slashed,
)
from harness.studies._generator import TRAFFIC, Generator
from harness.studies._runner import BaseSize, Inputs, Record, Study, Tables, cell_seed
from harness.studies._simulation import HETEROGENEITY, Simulation, Trial, started, table_of

_ALPHA, _DELTA, _UNITS = 0.1, 0.1, (3, 8)
_FACTORS = {
    "labels": (800, 3200),
    "groups": (12, 40),
    "traffic": TRAFFIC,
    "errors": tuple(HETEROGENEITY),
    "score": ("strong", "weak"),
}
_POOLS = (1, 3, 5, 10, 25, 50, 100)
# A slate starts with its structured candidates; the paper's has five random ones after them.
_STRUCTURED, _SLATE = 3, 8
_ORDERS, _FOLDS = 20, 5


@dataclass(frozen=True)
class Size(BaseSize):
    plans: int
    draws: int


@dataclass(frozen=True)
class Cell:
    size: Size
    seed: int
    labels: int
    groups: int
    traffic: str
    errors: str
    score: str

    def measure(self) -> Iterator[Record]:
        spread = HETEROGENEITY[self.errors]
        generator = Generator(
            self.groups, self.traffic, heterogeneity=spread, score=self.score, seed=self.seed
        )
        simulation = Simulation(generator, self.labels)
        for plan in range(self.size.plans):
            trial = Trial(simulation, plan, self.size.draws)
            for units in _UNITS:
                head = {name: getattr(self, name) for name in _FACTORS} | {"units": units, "plan": plan}
                test = Test(simulation.certification_rows, _ALPHA, _DELTA / units)
                pool = candidates(
                    trial.construction, simulation.parent, units, test, trial.rng, randoms=max(_POOLS)
                )
                for method, row in (_selectors(trial, pool, test) | _orders(trial, pool, test)).items():
                    yield "mechanism", head | {"method": method, "draws": trial.draws} | row


def _selectors(trial: Trial, pool: Sequence[Candidate], test: Test) -> dict[str, dict[str, Any]]:
    slate = pool[:_SLATE]

    def scores(among: Sequence[Candidate], table: GroupTable) -> Floats:
        return np.array([projected_coverage(each, table, test) for each in among])

    held_out, reused = scores(pool, trial.selection), scores(slate, trial.construction)
    folds = [table_of(trial.rows.take(slice(fold, None, _FOLDS))) for fold in range(_FOLDS)]
    picks = {
        "construction": _best(reused),
        "traffic": _best(np.array([_safe_traffic(each, trial.selection, test) for each in slate])),
        "all_planning": _best(scores(slate, trial.planning)),
        "cross_fit": _best(np.mean([scores(slate, fold) for fold in folds], axis=0)),
    }
    for randoms in _POOLS:
        picks[f"full_{randoms}"] = _best(held_out[: _STRUCTURED + randoms])
        picks[f"random_{randoms}"] = _STRUCTURED + _best(held_out[_STRUCTURED : _STRUCTURED + randoms])
    rows = {method: asdict(trial.certify(pool[pick], test)) for method, pick in picks.items()}
    for method in ("full_5", "random_5"):
        refitted = started(method, pool[picks[method]].unit, trial.planning, test)
        rows[f"refit_{method}"] = asdict(trial.certify(refitted, test))
    each = [asdict(trial.certify(candidate, test)) for candidate in slate]
    rows["uniform"] = {key: np.mean([row[key] for row in each]) for key in each[0]}
    true = np.array([integrated_value(*_rates(one, trial.simulation.truth), test).sum() for one in slate])
    for method, believed in (("construction", reused), ("full_5", held_out)):
        pick = picks[method]
        rows[method] |= {"overestimate": believed[pick] - true[pick], "regret": true.max() - true[pick]}
    return rows


def _orders(trial: Trial, pool: Sequence[Candidate], test: Test) -> dict[str, dict[str, Any]]:
    """Support balancing on the reliability order, and on random ones."""
    others = [trial.certify(each, test).coverage for each in pool[_STRUCTURED : _STRUCTURED + _ORDERS]]
    return {
        "reliability_order": asdict(trial.certify(pool[0], test)),
        "mean_order": {"coverage": np.mean(others)},
        "median_order": {"coverage": np.median(others)},
        "best_order": {"coverage": np.max(others)},
    }


def _best(scores: Floats) -> int:
    """The tie rule of `select`, for scores that are already computed."""
    return int(np.argmax(scores >= scores.max() - TIE))


def _rates(candidate: Candidate, table: GroupTable) -> tuple[Floats, Floats]:
    counts = table.counts.merged(candidate.unit, candidate.starts.size)
    at_starts = np.arange(candidate.starts.size), candidate.starts
    return table.rates(counts.served[at_starts], counts.errors[at_starts])


def _safe_traffic(candidate: Candidate, table: GroupTable, test: Test) -> float:
    """The traffic of the units whose estimated error meets the target: the score without its power term."""
    q, r = _rates(candidate, table)
    return float(q[r <= test.alpha].sum())


def cells(size: Size, inputs: Inputs) -> list[Cell]:
    settings: list[Any] = list(product(*_FACTORS.values()))
    return [Cell(size, cell_seed(inputs.seed, *each), *each) for each in settings]


def findings(tables: Tables) -> Findings:
    rows, condition = tables["mechanism"], [*_FACTORS, "units"]
    wide = rows.pivot(
        index=[*condition, "plan"], columns="method", values=["coverage", "overestimate", "regret"]
    )
    coverage = wide["coverage"]

    def gain(method: str, other: str) -> Effect:
        return effect(coverage[method] - coverage[other], "plan")

    means = coverage.mean()
    certified = rows.dropna(subset="false_rate").groupby([*condition, "method"])
    false = certified["false_rate"].mean()
    valid = least_excess(false, certified["draws"].sum(), _DELTA)[1]
    wins = [
        (coverage["reliability_order"] - coverage[name] > TIE).mean()
        for name in ("median_order", "best_order")
    ]
    claims = [
        gain("full_5", "construction").claim(
            "Held-out minus construction selection", 0.048, record="53/0/11"
        ),
        gain("full_5", "uniform").claim("Held-out minus a uniform choice", 0.0318, record="44/0/20"),
        gain("full_5", "traffic").claim("Held-out minus empirical traffic", 0.0161, record="38/1/25"),
        gain("full_5", "random_5").claim(
            "Full pool minus five random: next to nothing", 0.0027, record="29/4/31", slight=True
        ),
        gain("random_5", "random_1").claim("Five random minus one", 0.0136, record="44/0/20"),
        gain("refit_full_5", "refit_random_5").claim(
            "Refitted, full pool minus five random: next to nothing", 0.003, record="24/3/37", slight=True
        ),
        gain("random_100", "random_5").claim("100 random minus five: next to nothing", 0.0, slight=True),
        gain("full_100", "random_100").claim("Structured candidates on top of 100 random", 0.01),
        gain("reliability_order", "mean_order").claim("Reliability order minus a random order", -0.033),
        Claim("It beats the median / best of 20 random orders", "33% / 9%", slashed(wins, ".0%")),
        _no_better("Selecting on all planning rows minus held-out", gain("all_planning", "full_5")),
        _no_better("Selecting on five folds minus held-out", gain("cross_fit", "full_5")),
        _fall(wide["overestimate"]).claim("Overestimate of the winner: construction minus held-out", 0.296),
        _fall(wide["regret"]).claim("Regret in starting coverage: construction minus held-out", 0.0385),
        figure(
            "False certificates stay within delta = 0.1: largest rate",
            "0.0305",
            false.max(),
            valid,
            basis="audit",
        ),
    ]
    structured = coverage["full_5"] - coverage["random_5"]
    strata = [
        (f"{factor} = {value}", effect(part, "plan"))
        for factor in _FACTORS
        for value, part in structured.groupby(level=factor)
    ]
    lines = [
        Line(label, _POOLS, [means[f"{kind}_{randoms}"] for randoms in _POOLS])
        for kind, label in (("random", "random only"), ("full", "with the three structured"))
    ]
    return Findings(
        claims,
        f"{len(coverage.groupby(level=condition))} conditions. Every selector chooses among the same candidates, "
        "with starts frozen on the construction rows unless refitted, and meets the same certification draws. "
        "Counts are wins/ties/losses over conditions; intervals are over plans. The false-certificate rate "
        "differs only if it exceeds delta by more than chance explains.",
        [
            effect_table("Full pool minus five random, by factor", strata),
            Table.of(means.rename("coverage").reset_index(), "Mean coverage of each method"),
        ],
        [Panel("Held-out selection", "random candidates", "coverage", lines, log_x=True)],
        "Mean true coverage against the size of the pool.",
    )


def _no_better(text: str, gain: Effect) -> Claim:
    """The paper gives this loss no size, so only its direction can match."""
    found = UNCLEAR if abs(gain.mean) <= gain.margin else DIRECTION if gain.mean < 0 else DIFFERS
    return Claim(text, "slightly negative", str(gain), found, gain.mean)


def _fall(values: pd.DataFrame) -> Effect:
    return effect(values["construction"] - values["full_5"], "plan")


STUDY = Study("Why held-out selection works", Size, cells, findings, "plan")
