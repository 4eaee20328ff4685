"""study=synthetic: every planner over the paper's factorial, judged by the generator's truth."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness.certificate._certifier import walk_plan
from harness.design._population import draw_counts
from harness.plan._heldout import Candidate, candidates, select
from harness.plan._partitions import baseline
from harness.plan._planner import learn, make_plan
from harness.plan._roster import roster
from harness.plan._spec import Planner, Target, planning_rows
from harness.report._plots import Line, Panel
from harness.report._text import Table
from harness.stats._counts import effective_units
from harness.stats._coverage import Test
from harness.studies._claims import (
    SLIGHT,
    Claim,
    Effect,
    Findings,
    effect,
    effect_table,
    figure,
    least_excess,
    slashed,
    tripwire,
)
from harness.studies._generator import SEPARATION, TRAFFIC, Generator
from harness.studies._runner import BaseSize, Inputs, Record, Study, Tables, cell_seed
from harness.studies._simulation import HETEROGENEITY, Simulation, Trial, judged, started
from harness.trace._split import random_for

_GROUPS = (10, 50, 100, 500)
# The paper gives none of these values. Its counts of configurations fit this ladder of J, with K on top.
_LABELS = (400, 800, 1600, 3200, 6400, 12_800)
_TAUS, _DELTAS = (0.8, 0.9, 0.95), (0.01, 0.05, 0.1)
UNITS = (1, 2, 3, 5, 8, 13, 21, 34)

_PLANNERS = ("oracle", "sequence", "heldout", "direct", "support", "equal", "random")
KINDS = ("support", "direct", "equal", "random")


@dataclass(frozen=True)
class Size(BaseSize):
    cells: int
    plans: int
    draws: int
    default_plans: int = 1


@dataclass(frozen=True)
class Factors:
    groups: int
    score: str
    labels: int
    traffic: str
    errors: str
    tau: float
    delta: float


@dataclass(frozen=True)
class Cell:
    number: int
    factors: Factors
    plans: int
    draws: int
    seed: int
    # The default planner costs as much as the paper's together, so it meets only the first few plans.
    default_plans: int = 1

    def measure(self) -> Iterator[Record]:
        given = self.factors
        spread = HETEROGENEITY[given.errors]
        generator = Generator(
            given.groups, given.traffic, heterogeneity=spread, score=given.score, seed=self.seed
        )
        simulation = Simulation(generator, given.labels)
        ladder = [units for units in UNITS if units < given.groups] + [given.groups]
        tests = {
            units: Test(simulation.certification_rows, 1 - given.tau, given.delta / units) for units in ladder
        }
        oracles = {units: simulation.direct(simulation.truth, units, test) for units, test in tests.items()}
        runs: list[dict[str, Any]] = []
        for plan in range(self.plans):
            trial = Trial(simulation, plan, self.draws)
            for units, test in tests.items():
                runs += _papers_planners(trial, oracles[units], test)
            if plan < self.default_plans:
                targets = [Target(given.tau, given.delta, units) for units in ladder]
                runs += _default_planner(trial, targets, random_for(self.seed, f"default {plan}"))
        means = pd.DataFrame(runs).groupby(["units", "planner"], sort=False).mean().reset_index()
        for row in means.to_dict("records"):
            plans = min(self.plans, self.default_plans) if row["planner"] == "sequence" else self.plans
            yield (
                "synthetic",
                {"cell": self.number, **asdict(given), "certificates": plans * self.draws} | row,
            )


def _papers_planners(trial: Trial, oracle: Candidate, test: Test) -> Iterator[dict[str, Any]]:
    simulation, units, table = trial.simulation, oracle.starts.size, trial.planning
    chosen = select(
        candidates(trial.construction, simulation.parent, units, test, trial.rng), trial.selection, test
    )
    planned = [
        ("oracle", oracle),
        ("heldout", started(chosen.kind, chosen.unit, table, test)),
        *((each.kind, each) for each in candidates(table, simulation.parent, units, test, trial.rng)),
    ]
    balanced = baseline("support", table, simulation.parent, units, trial.rng)
    planned.append(("support_true_starts", started("support", balanced, simulation.truth, test)))
    for name, candidate in planned:
        yield {
            "units": units,
            "planner": name,
            **asdict(trial.certify(candidate, test)),
            "effective_units": effective_units(np.bincount(candidate.unit, simulation.truth.support)),
            **({f"chose_{kind}": float(kind == chosen.kind) for kind in KINDS} if name == "heldout" else {}),
        }


def _default_planner(
    trial: Trial, targets: Sequence[Target], rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """It has its own score, grid and share of the same budget, so it needs its own certification draws.

    It has its own `rng` too, so that a change to it leaves the figures of the paper's planners alone.
    """
    planning = trial.rows.take(slice(planning_rows(Planner(), trial.simulation.labels)))
    known = learn(planning, roster(planning, planning.names, None), Planner())
    rows = trial.simulation.labels - len(known.rows)
    for target in targets:
        plan = make_plan(known, target, rows, int(rng.integers(2**31)))
        truth = trial.simulation.population.counts(plan)
        ends = walk_plan(plan, draw_counts(truth, rows, trial.draws, rng), target.tau)
        yield {
            "units": target.units,
            "planner": "sequence",
            **asdict(judged(truth, ends, target.alpha)),
            "effective_units": effective_units(truth.served[:, -1]),
        }


def cells(size: Size, inputs: Inputs) -> list[Cell]:
    """A random sample of the factorial, even in K and score. A smaller sample is the start of a larger one."""
    rest = list(product(_LABELS, TRAFFIC, HETEROGENEITY, _TAUS, _DELTAS))
    strata, rng = list(product(_GROUPS, SEPARATION)), random_for(inputs.seed, "cells")
    if size.cells > len(rest) * len(strata):
        raise InputError(f"study.cells can be at most {len(rest) * len(strata)}, the whole factorial.")
    orders = [rng.permutation(len(rest)) for _ in strata]
    chosen = []
    for number in range(size.cells):
        turn, stratum = divmod(number, len(strata))
        factors = Factors(*strata[stratum], *rest[orders[stratum][turn]])
        seed = cell_seed(inputs.seed, factors)
        chosen.append(Cell(number, factors, size.plans, size.draws, seed, size.default_plans))
    return chosen


def findings(tables: Tables) -> Findings:
    rows = tables["synthetic"]
    index = ["cell", "groups", "score", "traffic", "units"]
    every = rows.pivot(index=index, columns="planner", values="coverage")
    inner = every.query("1 < units < groups")
    inside = rows.query("1 < units < groups")
    claims = [
        *_direct_claims(every),
        *_heldout_claims(inner),
        Claim(
            "Held-out chooses support / direct / equal / random",
            "35% / 17% / 4% / 44%",
            slashed([rows[f"chose_{kind}"].mean() for kind in KINDS], ".0%"),
        ),
        figure(
            "No excess of false certificates, heldout: least p-value",
            "0.5604",
            *_audit(rows, "heldout"),
            basis="audit",
        ),
        # It has too few certificates for a pass to show much.
        tripwire("No excess of false certificates, sequence: least p-value", "-", *_audit(rows, "sequence")),
        *(
            _gain(inner, "sequence", other).claim(f"sequence minus {other}")
            for other in ("heldout", "direct", "oracle")
        ),
    ]
    means = (
        inside.groupby("planner")[["coverage", "effective_units", "false_rate"]].mean().loc[list(_PLANNERS)]
    )
    gains = [(name, _gain(inner, name, "support")) for name in _PLANNERS if name != "support"]
    by_score = inner[list(_PLANNERS)].groupby("score", sort=False).mean().reset_index()
    panels = [
        Panel(
            f"{score} score",
            "units",
            "coverage",
            [Line(name, part.index.get_level_values("units"), part[name]) for name in _PLANNERS],
            log_x=True,
            y_range=(-0.02, 1.02),
        )
        # With K = 10 left out, every J averages over the same cells.
        for score, part in every.query("groups > 34 >= units")
        .groupby(["score", "units"])
        .mean()
        .groupby("score")
    ]
    return Findings(
        claims,
        f"{rows['cell'].nunique()} cells make {len(every):,} configurations of cell and J, {len(inner):,} of them "
        "with 1 < J < K. As in the paper, the oracle's and the direct planner's claims use all of them, and the "
        "rest leave out J = 1 and J = K. Counts are wins/ties/losses. Intervals treat the cells as a sample of "
        "the factorial. The paper gives neither its generator's constants nor its factors' values.",
        [
            Table.of(means.reset_index(), "Means, for 1 < J < K"),
            effect_table("Each planner minus support balancing", gains),
            Table.of(by_score, "Coverage by score regime"),
        ],
        panels,
        "Mean true coverage in the cells with 50 groups or more. sequence is the default planner.",
    )


def _gain(coverage: pd.DataFrame, planner: str, other: str) -> Effect:
    return effect(coverage[planner] - coverage[other], "cell", nested=False)


def _stratum(
    coverage: pd.DataFrame, planner: str, factor: str, value: object, paper: float
) -> Iterator[Claim]:
    part = coverage[coverage.index.get_level_values(factor) == value]
    if len(part):
        text = f"{planner} minus support, {factor} = {value}"
        slight = 0 < paper < SLIGHT
        yield _gain(part, planner, "support").claim(text + ": next to nothing" * slight, paper, slight=slight)


def _direct_claims(every: pd.DataFrame) -> Iterator[Claim]:
    yield _gain(every, "oracle", "support").claim("oracle minus support", 0.1568, record="1366/446/33")
    yield _gain(every, "support_true_starts", "support").claim("The part of that due to true starts alone")
    yield _gain(every, "direct", "support").claim(
        "direct minus support: next to nothing", 0.005, record="581/832/432", slight=True
    )
    tails = (every["direct"] - every["support"]).quantile([0.05, 0.95])
    yield Claim("Its 5th / 95th percentile", "-0.326 / +0.286", slashed(tails, "+.3f"))
    for stratum in ("groups", 500, -0.0659), ("score", "weak", -0.0229), ("traffic", "zipf", -0.0085):
        yield from _stratum(every, "direct", *stratum)


def _heldout_claims(inner: pd.DataFrame) -> Iterator[Claim]:
    for other, paper, record in (
        ("support", 0.0601, "744/375/221"),
        ("equal", 0.0581, "723/375/242"),
        ("direct", 0.0721, "673/381/286"),
        ("random", 0.0208, "548/359/433"),
    ):
        yield _gain(inner, "heldout", other).claim(f"heldout minus {other}", paper, record=record)
    yield from _stratum(inner, "heldout", "groups", 500, 0.0806)
    for score, paper in ("oracle", 0.1217), ("strong", 0.1144), ("weak", 0.0072), ("uninformative", 0.0004):
        yield from _stratum(inner, "heldout", "score", score, paper)
    gaps = [
        (inner["oracle"] - inner[name]).abs().median() for name in ("support", "direct", "heldout", "random")
    ]
    yield Claim(
        "Median gap to the oracle: support / direct / heldout / random",
        "0.131 / 0.105 / 0.061 / 0.061",
        slashed(gaps),
    )


def _audit(rows: pd.DataFrame, planner: str) -> tuple[float, bool]:
    own = rows[rows["planner"] == planner]
    return least_excess(own["false_rate"], own["certificates"], own["delta"])


STUDY = Study("Planners on the synthetic factorial", Size, cells, findings, "cell")
