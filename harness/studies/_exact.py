"""study=exact: the objectives against enumeration, integration against projection, and the regret bound."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import combinations, product

import numpy as np

from harness.plan._heldout import candidates
from harness.plan._partitions import baseline
from harness.report._text import Table
from harness.stats._coverage import Test, integrated_value, projected_value, sequence_value
from harness.studies._claims import TIE, Claim, Findings, alike, effect, figure, slashed, verdict
from harness.studies._enumeration import enumerated_values, set_partitions, states
from harness.studies._generator import TRAFFIC, Generator
from harness.studies._regret import regret, regret_claims
from harness.studies._runner import BaseSize, Cell, Inputs, Record, Study, Tables, cell_seed
from harness.studies._simulation import Simulation, Trial, started, true_table

_GROUPS, _SMALL_DELTA = 4, 0.2
_SETTING = ["groups", "labels", "traffic", "score"]


@dataclass(frozen=True)
class Size(BaseSize):
    plans: int
    draws: int


@dataclass(frozen=True)
class Enumerable:
    """Four groups with two score levels, planned from the truth."""

    rows: int
    tau: float
    traffic: str
    units: int
    seed: int

    def measure(self) -> Iterator[Record]:
        simulation = Simulation(Generator(_GROUPS, self.traffic, seed=self.seed), self.rows)
        # A row's score is high if its signal raises the odds of success.
        table = true_table(simulation.population, np.array([1 - simulation.generator.error, 0.0]))
        test = Test(self.rows, 1 - self.tau, _SMALL_DELTA / self.units)
        deployed, gap = {}, 0.0
        for block in (each for size in range(_GROUPS) for each in combinations(range(_GROUPS), size + 1)):
            served, errors = (
                each[list(block)].sum(axis=0) for each in (table.counts.served, table.counts.errors)
            )
            listed = enumerated_values(served, errors, self.rows, test.alpha, test.level)
            computed = [
                value(*table.rates(served, errors), test) for value in (integrated_value, sequence_value)
            ]
            deployed[block], gap = listed[1], max(gap, float(np.abs(listed - computed).max()))
        coverage = {}
        for objective in ("projected", "integrated", "exact"):
            plan = simulation.direct(table, self.units, test, objective)
            blocks = [tuple(np.flatnonzero(plan.unit == unit).tolist()) for unit in range(self.units)]
            coverage[objective] = sum(
                deployed[each][at] for each, at in zip(blocks, plan.starts, strict=True)
            )
        coverage["unrestricted"] = max(
            sum(deployed[block].max() for block in blocks)
            for blocks in set_partitions(range(_GROUPS))
            if len(blocks) == self.units
        )
        head = {"rows": self.rows, "tau": self.tau, "traffic": self.traffic, "units": self.units}
        yield "exact", head | {"states": states(self.rows)[1].size, "disagreement": gap} | coverage


@dataclass(frozen=True)
class Intermediate:
    """The two objectives of the first test, planned from the same estimates; and held-out selection's regret."""

    groups: int
    labels: int
    traffic: str
    score: str
    size: Size
    seed: int

    def measure(self) -> Iterator[Record]:
        simulation = Simulation(
            Generator(self.groups, self.traffic, score=self.score, seed=self.seed), self.labels
        )
        for plan in range(self.size.plans):
            trial = Trial(simulation, plan, self.size.draws)
            for units in (3, 5):
                table, test = trial.planning, Test(simulation.certification_rows, 0.1, 0.1 / units)
                planned = {
                    name: simulation.direct(table, units, test, name) for name in ("projected", "integrated")
                }
                balanced = baseline("support", table, simulation.parent, units, trial.rng)
                planned["support"] = started("support", balanced, table, test)
                head = {name: getattr(self, name) for name in _SETTING} | {"units": units, "plan": plan}
                usual = planned["projected"]
                for name, each in planned.items():
                    same = np.array_equal(each.unit, usual.unit) and np.array_equal(each.starts, usual.starts)
                    row = {"planner": name, "changed": not same, **asdict(trial.certify(each, test))}
                    yield "integration", head | row
                slate = candidates(trial.construction, simulation.parent, units, test, trial.rng)
                yield "regret", head | regret(slate, trial.selection, simulation.truth, test)


def cells(size: Size, inputs: Inputs) -> list[Cell]:
    small = product((20, 30, 40), (0.7, 0.8), TRAFFIC, (1, 2, 3))
    larger = product((8, 16), (400, 1200), TRAFFIC, ("strong", "weak"))
    return [
        *(Enumerable(*each, inputs.seed) for each in small),
        *(Intermediate(*each, size, cell_seed(inputs.seed, *each)) for each in larger),
    ]


def findings(tables: Tables) -> Findings:
    small, larger = tables["exact"], tables["integration"]
    example = np.array([0.5]), np.array([0.0]), Test(58, 0.1, 0.05)
    values = slashed([value(*example)[0] for value in (projected_value, integrated_value)], ".4f")
    gap, paper = small["disagreement"].max(), "0.5000 / 0.2761"
    same = gap < TIE
    claims = [
        Claim(
            "N = 58, q = 0.5, r = 0: projected / integrated",
            paper,
            values,
            verdict(values == paper),
            basis="arithmetic",
        ),
        Claim(
            "Enumeration matches the formulas to 12 decimal places",
            "yes",
            "yes" if same else "no",
            verdict(same),
            gap,
            "audit",
        ),
    ]
    for text, better, worse, mean, rest in (
        ("Integrated minus projected", "integrated", "projected", 0.0077, "0.1440 / 22%"),
        ("Best contiguous walk minus integrated", "exact", "integrated", 0.0079, "0.2266 / 17%"),
        ("Best of all partitions minus best contiguous", "unrestricted", "exact", 0.0189, "0.1368 / 28%"),
    ):
        gain = small[better] - small[worse]
        ours = f"{slashed([gain.mean(), gain.max()], '.4f')} / {(gain > TIE).mean():.0%}"
        # A wider search cannot lose, so the sign of its gain shows nothing. Only the size can fail.
        holds = verdict(alike(gain.mean(), mean))
        claims.append(Claim(f"{text}: mean / largest / cells", f"{mean} / {rest}", ours, holds, gain.mean()))

    coverage = larger.pivot(index=[*_SETTING, "units", "plan"], columns="planner", values="coverage")
    differences = coverage["integrated"] - coverage["projected"]
    by_plan = effect(differences.groupby(level=[*_SETTING, "plan"]).mean(), "plan", nested=False)
    changed = larger.loc[larger["planner"] == "integrated", "changed"]
    claims += [
        Claim(
            "Intermediate size: coverage of projected / integrated / support",
            "0.2699 / 0.2734 / 0.2275",
            slashed(coverage[["projected", "integrated", "support"]].mean(), ".4f"),
        ),
        by_plan.claim(
            "Integration minus projection: next to nothing", 0.0035, record="16/47/17", slight=True
        ),
        figure("Plans that integration changes", "67%", changed.mean(), form=".0%"),
        *regret_claims(tables["regret"]),
    ]
    conditions = (
        differences.groupby(level=[*_SETTING, "units"]).agg(difference="mean", se="sem").reset_index()
    )
    return Findings(
        claims,
        f"In the {len(small)} small cells, coverage is exact: every multinomial sample is listed. The paper does "
        "not give its four groups; ours come from the generator and the seed, with the score cut in two. Their "
        "gains are judged by the size of the mean alone. At the intermediate size, counts are wins/ties/losses "
        f"over plans. Regret is the exact coverage lost by held-out selection in each of {len(tables['regret'])} "
        "pools of eight candidates. Its bound is a theorem, so it gets a verdict only if it is broken.",
        [
            Table.of(small, "Exact coverage of the plan that each objective picks"),
            Table.of(conditions, "Integrated minus projected, by condition"),
        ],
    )


STUDY = Study("Exact objectives", Size, cells, findings, "plan")
