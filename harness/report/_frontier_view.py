"""The view of `harness.frontier`."""

from typing import Any

import pandas as pd

from harness._keys import Key
from harness.design._frontier import Frontier, basis_of
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Figure, Table, amount, promise_text
from harness.report._views import SECOND_TRIES, View, about, as_warning, remarks

_METHOD = (
    "Means over paired resplits, with runs that abstain everywhere included; precision is over the runs that "
    "serve. Resplits share rows, so the standard errors show the luck of the split, not of the data. No "
    "guarantee covers the shifted rows."
)
_COSTS = (
    "Cost is per thousand outputs: a review for each that is not served, and an error for each served wrongly. "
    "Reviewers are assumed to catch every error. Saving is against reviewing everything."
)
_KEYS = ["planner", "tau", "units", "rows"]
_ROWS = {"deploy": "Held-out rows", "shifted": "Shifted rows"}
_ON_SCREEN = ["coverage", "coverage_se", "precision", "certified_units", "cost_per_1000", "saving_per_1000"]
# A design with more units is worth naming while it keeps this share of the best coverage.
_KEPT = 0.9


def view(found: Frontier) -> View:
    cells, basis = found.table(), basis_of(found)
    costs = basis.costs
    held_out = cells[cells["rows"] == "deploy"]
    lead, choice = (_by_coverage if costs is None else _by_cost)(found, held_out)
    short = _tables(cells, choice, _ON_SCREEN)
    measures = [name for name in cells.dropna(axis=1, how="all") if name not in _KEYS]
    panels = _panels(held_out, choice, "coverage", "coverage")
    ringed = "" if choice is None else f" The ring marks tau={choice['tau']:g} {_design(choice, cells)}."
    sections = [
        Section(
            "Coverage by target and number of units",
            [
                Picture("frontier.png", panels, f"On held-out rows. Bars are one standard error.{ringed}"),
                *_tables(cells, choice, measures),
            ],
        ),
        Section(
            "Risk against coverage",
            [
                Picture(
                    "risk_coverage.png", _risk(found), "AURC is the area under this curve; lower is better."
                ),
                Table.of(found.aurc()),
            ],
        ),
        Section("Method", [_METHOD, SECOND_TRIES, *found.notes]),
    ]
    if costs is not None:
        panels = _panels(held_out, choice, "cost_per_1000", "cost per thousand outputs", costs.review_all)
        prices = f"A review costs {costs.review:,.10g} and a served error {costs.error:,.10g}. {_COSTS}"
        picture = Picture("cost.png", panels, f"The dashes are the cost of reviewing everything.{ringed}")
        sections.insert(0, Section("Expected cost", [picture, prices]))
    notes = [*map(as_warning, found.warnings), *found.notes, _METHOD, SECOND_TRIES]
    result: dict[str, Any] = {
        "repeats": found.repeats,
        "cells": cells.to_dict("records"),
        "aurc": found.aurc().to_dict("records"),
        "notes": notes,
    }
    headline = {"coverage": float(held_out["coverage"].mean())}
    if costs is not None:
        result["review_all_per_1000"] = costs.review_all
        headline["least cost per 1000"] = float(held_out["cost_per_1000"].min())
    return View(
        "Coverage frontier",
        lead,
        [_advice(found, choice, several=cells["planner"].nunique() > 1)],
        about=about(basis.provenance, basis.rows),
        warnings=found.warnings,
        sections=sections,
        screen=[
            *short,
            f"Means over {found.repeats} resplits.{' The arrow marks the suggested design.' * bool(ringed)} This is no "
            "certificate.",
            *([] if costs is None else [_COSTS]),
            *remarks(found.notes),
        ],
        brief=short[0],
        files={"frontier.csv": cells, "runs.csv": found.runs, "risk_coverage.csv": found.curves},
        result=result,
        headline=headline,
    )


def _by_coverage(found: Frontier, cells: pd.DataFrame) -> tuple[str, pd.Series | None]:
    """The conclusion at the user's tau, or the nearest that was tried, and the design that it points to."""
    target = basis_of(found).target
    tau = min(cells["tau"], key=lambda each: abs(each - target.tau))
    at, promise = cells[cells["tau"] == tau], promise_text(tau, target.targets, target.recall)
    best = at.loc[at["coverage"].idxmax()]
    if not best["coverage"]:
        lead, serving = f"At {promise}, no design serves anything.", cells[cells["coverage"] > 0]
        if serving.empty:
            return lead, None
        best = serving.sort_values(["tau", "coverage"], kind="stable").iloc[-1]
        return f"{lead} At tau={best['tau']:g}, {_design(best, cells)} serves {best['coverage']:.1%}.", best
    lead = f"At {promise}, the most traffic is served with {_design(best, cells)}: {best['coverage']:.1%}."
    near = at[at["coverage"] >= _KEPT * best["coverage"]]
    finest = near.sort_values(["certified_units", "coverage"], kind="stable").iloc[-1]
    if finest["units"] == best["units"]:
        return lead, best
    return (
        f"{lead} A finer promise, with {_design(finest, cells)}, still serves {finest['coverage']:.1%}.",
        finest,
    )


def _by_cost(found: Frontier, cells: pd.DataFrame) -> tuple[str, pd.Series | None]:
    costs = basis_of(found).costs
    assert costs is not None
    best, everything = cells.loc[cells["cost_per_1000"].idxmin()], amount(costs.review_all)
    if best["saving_per_1000"] <= 0:
        return (
            f"No design tried is cheaper than reviewing everything, at {everything} per thousand outputs.",
            None,
        )
    return (
        f"The cheapest design is tau={best['tau']:g} with {_design(best, cells)}: {amount(best['cost_per_1000'])} "
        f"per thousand outputs, against {everything} for reviewing everything. It serves "
        f"{best['coverage']:.1%} of traffic."
    ), best


def _design(cell: pd.Series, cells: pd.DataFrame) -> str:
    return f"units={cell['units']}" + (
        f" planner={cell['planner']}" if cells["planner"].nunique() > 1 else ""
    )


def _advice(found: Frontier, choice: pd.Series | None, several: bool) -> str:
    if choice is not None:
        planner = f" planner={choice['planner']}" if several else ""
        edge = basis_of(found).costs is not None and choice["tau"] == found.runs["tau"].max()
        higher = f"No higher tau was tried, and one may be cheaper still: add some to {Key('task.taus')}. "
        return (higher if edge else "") + (
            f"Certify the design that you choose, such as tau={choice['tau']:g} units={choice['units']}{planner}, "
            "on fresh labels. The best of several tries on the same labels has no guarantee."
        )
    if basis_of(found).costs is None or not found.runs["serving"].any():
        return "Keep reviewing everything. A lower tau, more labels or a better signal may let a gate serve."
    return "Keep reviewing everything, or try a higher tau, which serves fewer errors."


def _tables(cells: pd.DataFrame, choice: pd.Series | None, measures: list[str]) -> list[Table]:
    """One for the held-out rows, which marks the suggested design, and one for any shifted rows."""
    keys = ["planner"] * (cells["planner"].nunique() > 1) + ["tau", "units"]
    tables = []
    for rows, part in cells.groupby("rows"):
        shown = part[[*keys, *(name for name in measures if name in cells)]]
        if choice is not None and choice.name in part.index:
            shown = shown.assign(**{"": ["<-" if at == choice.name else "" for at in part.index]})
        tables.append(_table(shown, len(keys), _ROWS[str(rows)]))
    return tables


def _table(cells: pd.DataFrame, keys: int, title: str) -> Table:
    texts = {name: cells[name].map(amount) for name in cells if name.endswith("_per_1000")}
    texts["tau"] = cells["tau"].map(lambda tau: f"{tau:g}")
    texts |= {
        name: cells[name].map("{:.1f}".format) for name in cells if name.endswith(("_units", "_served"))
    }
    figures = {name: pd.Series(map(Figure, each), cells.index, object) for name, each in texts.items()}
    return Table.of(cells.assign(**figures), title, keys)


def _panels(
    cells: pd.DataFrame, choice: pd.Series | None, measure: str, label: str, target: float | None = None
) -> list[Panel]:
    """The suggested planner with a line for each tau; and beside it the planners at the suggested tau, if several."""
    numbered = all(isinstance(units, int) for units in cells["units"].tolist())
    top = 1.0 if target is None else max(cells[measure].max(), target) * 1.05 or 1.0
    cells = cells.assign(
        x=cells["units"].astype(int if numbered else str), line=cells["tau"].map("tau = {:g}".format)
    )
    centre = cells.iloc[0] if choice is None else choice

    def panel(title: str, part: pd.DataFrame, by: str) -> Panel:
        lines = [
            Line(str(name), line["x"], line[measure], line.get(f"{measure}_se"))
            for name, line in part.groupby(by, sort=False)
        ]
        ring = None if choice is None else (cells["x"][choice.name], choice[measure])
        return Panel(title, "units", label, lines, numbered, (-0.02 * top, 1.02 * top), target, ring=ring)

    if cells["planner"].nunique() == 1:
        return [panel("", cells, "line")]
    return [
        panel(f"planner = {centre['planner']}", cells[cells["planner"] == centre["planner"]], "line"),
        panel(f"tau = {centre['tau']:g}", cells[cells["tau"] == centre["tau"]], "planner"),
    ]


def _risk(found: Frontier) -> list[Panel]:
    means = found.curves.groupby(["rows", "planner", "coverage"], sort=False)["risk"].mean().reset_index()
    return [
        Panel(
            _ROWS[rows],
            "coverage",
            "error among served",
            [
                Line(str(name), line["coverage"], line["risk"])
                for name, line in part.groupby("planner", sort=False)
            ],
        )
        for rows, part in means.groupby("rows")
    ]
