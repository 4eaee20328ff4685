"""study=domains: the frontier of each domain, and each model's effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product

import pandas as pd

from harness.report._plots import Line, Panel
from harness.report._text import Table
from harness.studies._claims import SLIGHT, TIE, Claim, Findings, effect, slashed
from harness.studies._replay import PLANNERS, RANDOM_SELECTION, Replay, groups_of, iid_coverage
from harness.studies._runner import BaseSize, Inputs, Source, Study, Tables
from harness.studies._synthetic import KINDS, UNITS

_TAUS = (0.7, 0.8, 0.9)
_INTENT_TAU, _INTENT_UNITS = 0.9, (13, 21)


@dataclass(frozen=True)
class Published:
    """The paper's figures for one gate: coverage by target at J = 1 and J = K, and effects at one point."""

    coarsest: tuple[float, ...]
    finest: tuple[float, ...]
    point: tuple[float, int]
    over_support: float
    over_random_selection: float


_GATES = {
    "bfcl": Published((1.00, 0.79, 0.17), (0.84, 0.41, 0.09), (0.7, 3), 0.051, -0.0232),
    "civil_comments": Published((1.00, 1.00, 0.97), (1.00, 0.91, 0.85), (0.9, 3), 0.176, -0.1623),
    "dermamnist": Published((1.00, 1.00, 0.52), (0.81, 0.72, 0.46), (0.85, 3), 0.004, 0.1363),
    "movielens": Published((1.00, 0.65, 0.32), (0.86, 0.47, 0.04), (0.85, 5), 0.008, 0.0285),
}
# Held-out minus support at each of _INTENT_UNITS: the mean of five DeBERTa; of five DistilRoBERTa models.
_INTENTS = {
    "banking77": ((0.086, 0.008), (0.068, 0.005)),
    "clinc150": ((0.213, 0.065), (0.157, 0.02)),
    "hwu64": ((0.176, 0.118), (0.165, 0.086)),
}
# The largest rise from one J to a larger one in the paper's frontiers. Its other two gates have none.
_RISES = {"dermamnist": 0.09, "movielens": 0.14}
# The target at which the paper's gates are furthest from serving everything or nothing.
_MIDDLE_TAU = 0.8


@dataclass(frozen=True)
class Size(BaseSize):
    resplits: int


def cells(size: Size, inputs: Inputs) -> list[Replay]:
    return [
        Replay(source, *_design(source), False, resplit, inputs.seed)
        for source, resplit in product(inputs.sources, range(size.resplits))
    ]


def _design(source: Source) -> tuple[tuple[tuple[float, int], ...], tuple[tuple[float, int], ...]]:
    """The targets, and those at which planners are compared. A domain that the paper lacks counts as a gate."""
    groups = len(groups_of(source.data))
    ladder = [units for units in UNITS if units < groups] + [groups]
    points = [(_INTENT_TAU, units) for units in _INTENT_UNITS]
    if source.domain in _GATES:
        points = [_GATES[source.domain].point]
    controls = [(tau, units) for tau, units in points if units < groups] or [(_INTENT_TAU, min(3, groups))]
    taus = [_INTENT_TAU] if source.domain in _INTENTS else _TAUS
    return tuple(sorted({*product(taus, ladder), *controls})), tuple(controls)


def findings(tables: Tables) -> Findings:
    runs = tables["runs"]
    coverage = iid_coverage(runs, ["domain", "tau", "units", "model", "resplit"])
    compared = coverage.dropna(subset=RANDOM_SELECTION)
    gains = pd.DataFrame(
        {
            f"heldout - {other}": compared["heldout"] - compared[other]
            for other in ("support", "random", "direct")
        }
        | {"sequence - heldout": compared["sequence"] - compared["heldout"]}
    )
    models = gains.groupby(level=["domain", "tau", "units", "model"]).mean()
    claims: list[Claim] = []
    for domain in runs["domain"].unique():
        if domain in _GATES:
            claims += _frontier_claims(domain, coverage.loc[domain])
        claims += _rise_claims(domain, coverage.loc[domain, "heldout"])
        claims += _planner_claims(domain, compared.loc[domain])
    intents = models.loc[models.index.isin(list(_INTENTS), level="domain"), "heldout - support"] > TIE
    if len(intents):
        chose = runs.loc[runs["domain"].isin(list(_INTENTS)) & (runs["rows"] == "deploy"), "chose"].dropna()
        claims += [
            Claim(
                "Intent models' effects of heldout over support that are positive",
                "59 of 60",
                f"{intents.sum()} of {len(intents)}",
            ),
            Claim(
                "On intents, heldout chooses support / direct / equal / random",
                "28% / 17% / 5% / 49%",
                slashed([(chose == kind).mean() for kind in KINDS], ".0%"),
            ),
        ]
    frontier = runs.pivot_table("coverage", ["domain", "rows", "tau", "units"], "planner")[list(PLANNERS)]
    balance = runs.pivot_table("effective_units", ["domain", "units"], "planner")[list(PLANNERS)]
    shown = [
        Table.of(models.reset_index(), "Effects of each model"),
        *_across_models(models["heldout - support"]),
    ]
    return Findings(
        claims,
        "Coverage of the deploy rows over paired resplits, with parents ignored and runs that abstain everywhere "
        "included. The paper's intent figures are for DeBERTa; DistilRoBERTa. It does not name the planner behind "
        "its gates' frontiers; ours are heldout's. The interval of a rise with J allows for its being picked from "
        "every pair of J at every target. Resplits share rows, so intervals show the luck of the split, "
        "not that of the data or of training. No guarantee covers the shifted rows.",
        [
            *shown,
            Table.of(frontier.reset_index(), "The frontiers"),
            Table.of(balance.reset_index(), "Effective units"),
        ],
        list(_panels(coverage)),
        "Mean coverage of the deploy rows; bars are one standard error. sequence is the default planner.",
    )


def _frontier_claims(domain: str, coverage: pd.DataFrame) -> Iterator[Claim]:
    gate, by_units = _GATES[domain], coverage["heldout"].unstack("units")
    coarsest, finest = by_units.iloc[:, 0], by_units.iloc[:, -1]
    for name, ours, paper in (("1", coarsest, gate.coarsest), ("K", finest, gate.finest)):
        # No verdict: the height is the model's, and a stricter target can hardly serve more.
        means = ours.groupby(level="tau").mean()[list(_TAUS)]
        text = f"{domain}, J = {name}: coverage at tau = 0.7 / 0.8 / 0.9"
        yield Claim(text, slashed(paper, ".2f"), slashed(means, ".2f"))
    at = _TAUS.index(_MIDDLE_TAU)
    yield effect((finest - coarsest).loc[_MIDDLE_TAU], "resplit").claim(
        f"{domain}, tau = {_MIDDLE_TAU}: J = K minus J = 1", round(gate.finest[at] - gate.coarsest[at], 2)
    )


def _rise_claims(domain: str, coverage: pd.Series) -> Iterator[Claim]:
    """The paper's claim that coverage is not monotone in J: at its own example, and anywhere in the frontier."""
    if domain not in _RISES:
        return
    by_units = coverage.unstack("units").loc[list(_TAUS)]
    rises = {
        (tau, fewer, more): (by_units[more] - by_units[fewer]).loc[tau]
        for tau, (fewer, more) in product(_TAUS, combinations(by_units.columns, 2))
    }
    if domain == "movielens" and (0.8, 1, 2) in rises:
        yield effect(rises[0.8, 1, 2], "resplit").claim(f"{domain}, tau = 0.8: J = 2 minus J = 1", 0.14)
    effects = {
        where: effect(each, "resplit", among=len(rises))
        for where, each in rises.items()
        if each.abs().max() > TIE
    }
    if effects:
        real = {where: each.mean for where, each in effects.items() if each.mean > each.margin}
        # With no rise clear of chance, the one to rule out is the one whose interval reaches highest.
        heights = real or {where: each.mean + each.margin for where, each in effects.items()}
        where = max(heights, key=heights.__getitem__)
        found = effects[where].claim(f"{domain}: coverage rises with J somewhere", _RISES[domain])
        yield replace(found, ours="{} (tau = {}, J = {} to {})".format(found.ours, *where))


def _planner_claims(domain: str, compared: pd.DataFrame) -> Iterator[Claim]:
    gate, intents = _GATES.get(domain), dict(zip(_INTENT_UNITS, _INTENTS.get(domain, ()), strict=False))
    for (tau, units), part in compared.groupby(level=["tau", "units"]):
        where = f"{domain}, tau = {tau}, J = {units}"
        over_support = effect(part["heldout"] - part["support"], "resplit")
        text = f"{where}: heldout minus support"
        if gate and gate.point == (tau, units):
            slight = gate.over_support < SLIGHT
            yield over_support.claim(text + ": next to nothing" * slight, gate.over_support, slight=slight)
            over_random = effect(part["heldout"] - part[RANDOM_SELECTION], "resplit")
            yield over_random.claim(f"{where}: heldout minus {RANDOM_SELECTION}", gate.over_random_selection)
        else:
            yield over_support.claim(text, *intents.get(units, ()))
        yield effect(part["sequence"] - part["heldout"], "resplit").claim(f"{where}: sequence minus heldout")


def _across_models(effects: pd.Series) -> Iterator[Table]:
    """Signs and leave-one-model-out means, for the domains with several models."""
    rows = []
    for where, each in effects.groupby(level=["domain", "tau", "units"]):
        if len(each) > 1:
            others = (each.sum() - each) / (len(each) - 1)
            rows.append((*where, len(each), int((each > TIE).sum()), each.mean(), others.min(), others.max()))
    if rows:
        columns = ("domain", "tau", "units", "models", "positive", "mean", "one left out: least", "most")
        yield Table(columns, rows, "heldout minus support, across models")


def _panels(coverage: pd.DataFrame) -> Iterator[Panel]:
    for (domain, tau), part in coverage.groupby(level=["domain", "tau"]):
        if tau in _TAUS:
            by_units = part.groupby(level=["units", "resplit"]).mean().groupby(level="units")
            mean, error = by_units.mean(), by_units.sem()
            lines = [Line(name, mean.index, mean[name], error[name]) for name in PLANNERS]
            yield Panel(
                f"{domain}, tau = {tau}", "units", "coverage", lines, log_x=True, y_range=(-0.02, 1.02)
            )


STUDY = Study("Frontiers across domains", Size, cells, findings, "resplit", (*_GATES, *_INTENTS))
