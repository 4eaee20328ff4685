"""The view of `harness.shift_study`."""

import pandas as pd

from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Table, promise_text
from harness.report._views import View, about, remarks
from harness.shift._shift_study import ShiftStudy, basis_of

# For each kind of shift: the column that it varies, its heading, and the arm that repairs it.
_SHIFTS = {
    "prior": ("prevalence", "Label-prior shift", "exact"),
    "outcome": ("severity", "Conditional-outcome shift", "fresh"),
}
_ARMS = (
    "Arms: stale keeps the old gate; exact thins the old labels by the known ratios; estimated thins them by "
    "a domain classifier's ratios, with no guarantee; fresh certifies on as many new labels."
)
_METHOD = (
    _ARMS,
    "Precision and coverage are measured on a disjoint deployment pool. Precision is over the runs that serve, "
    "and all else over every run. Feasibility is the share of runs that certify a unit, effective support the "
    "rows left to certify on, and a false certificate has a unit below tau on the shifted calibration pool.",
    "Repeats share rows, so the standard errors show the luck of the draw, not of the data.",
)
_ON_SCREEN = ["arm", "precision", "coverage", "feasibility", "effective_support", "false_certificates"]


def view(found: ShiftStudy) -> View:
    cells, (target, rows, provenance) = found.table(), basis_of(found)
    sections, tables, findings, repairs, headline = [], [], [], [], {}
    for shift, (axis, title, repair) in _SHIFTS.items():
        if not (cells["shift"] == shift).any():
            continue
        part = cells[cells["shift"].isin(["none", shift])].sort_values(axis, kind="stable")
        shown = part.assign(effective_support=part["effective_support"].round().astype(int))
        worst = _worst(cells[cells["shift"] == shift], axis)
        findings.append(_finding(found, shift, worst))
        if worst.loc["stale", "false_certificates"] > target.delta:
            repairs.append(_repair(shift, worst.loc[repair]))
        picture = Picture(
            f"{shift}_shift.png",
            _panels(part, axis, target.tau, target.delta),
            "Bars are one standard error. The grey dashes are delta for false certificates, and tau for precision.",
        )
        table = Table.of(shown[[axis, *shown.loc[:, "arm":]]], keys=2)
        sections.append(Section(title, [picture, table, _ARMS]))
        tables.append(Table.of(shown[[axis, *_ON_SCREEN]], title, keys=2))
        largest = part[part[axis] == part[axis].max()].set_index("arm")
        headline[f"{shift}: stale precision"] = float(largest.loc[["stale"], "precision"].mean())
        headline[f"{shift}: {repair} coverage"] = float(largest.loc[[repair], "coverage"].mean())
    lead, advice = " ".join(findings), [*repairs, "Watch the gate in service with the monitor."]
    if not cells.loc[cells["arm"] == "stale", "feasibility"].any():
        lead = f"No run certified a unit at tau={target.tau:g} even before the shift, so there was no gate to fail."
        advice = ["Study a design that serves: a lower tau, fewer units or more labels."]
    design = (
        f"Means over {found.repeats} repeats of {found.labels:,} labels, at "
        f"{promise_text(target.tau, target.targets, target.recall)}. A gate fails when a certified unit's precision "
        f"is below its target, which delta allows in {_percent(target.delta)} of runs. "
        "This is a study, and no certificate."
    )
    stale = cells[cells["arm"] == "stale"]
    return View(
        "Controlled shift",
        lead,
        advice,
        mood="alarm" if repairs else "neutral",
        about=about(provenance, rows),
        warnings=found.warnings,
        sections=[*sections, Section("Method", [design, *_METHOD[1:], *found.notes])],
        screen=[*tables, design, _ARMS, *remarks(found.notes)],
        brief=Table.of(stale[["shift", "prevalence", "severity", *_ON_SCREEN[:3], _ON_SCREEN[-1]]]),
        files={"shift.csv": cells, "runs.csv": found.runs},
        result={
            "stratum": found.stratum,
            "prevalence": found.prevalence,
            "labels": found.labels,
            "repeats": found.repeats,
            "cells": cells.to_dict("records"),
            "notes": [*(f"Warning: {each}" for each in found.warnings), *found.notes, *_METHOD],
        },
        headline=headline,
    )


def _worst(cells: pd.DataFrame, axis: str) -> pd.DataFrame:
    """The arms of the scenario in which the stale gate fails most often; the largest shift among equals."""
    stale = cells[cells["arm"] == "stale"].sort_values(["false_certificates", axis])
    return cells[cells[axis] == stale[axis].iloc[-1]].set_index("arm")


def _finding(found: ShiftStudy, shift: str, arms: pd.DataFrame) -> str:
    stale = arms.loc["stale"]
    change = f"{_percent(stale['severity'])} of confident right outputs turned wrong"
    if shift == "prior":
        change = (
            f"the {found.stratum} went from {_percent(found.prevalence)} to {_percent(stale['prevalence'])} "
            "of traffic"
        )
    failed = stale["false_certificates"]
    allowed = ", which delta allows" if 0 < failed <= basis_of(found).target.delta else ""
    return f"When {change}, the stale gate failed in {failed:.0%} of runs{allowed}."


def _repair(shift: str, arm: pd.Series) -> str:
    how = (
        "For a new mix of traffic, reweight the labels with the mix setting"
        if shift == "prior"
        else "When outcomes change, certify on fresh labels"
    )
    if not arm["feasibility"]:
        return f"{how} (here no unit could then be certified, so everything would need review)."
    return f"{how} (here it served {arm['coverage']:.0%}, and failed in {arm['false_certificates']:.0%} of runs)."


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _panels(cells: pd.DataFrame, axis: str, tau: float, delta: float) -> list[Panel]:
    return [
        Panel(
            measure.replace("_", " ").capitalize(),
            axis,
            label,
            [
                Line(str(arm), line[axis], line[measure], line.get(f"{measure}_se"), dashed=arm == "stale")
                for arm, line in cells.groupby("arm", sort=False)
            ],
            y_range=(-0.02, 1.02) if label.startswith("share") else None,
            target=target,
        )
        for measure, label, target in (
            ("false_certificates", "share of runs", delta),
            ("precision", "among served rows", tau),
            ("coverage", "share of traffic served", None),
        )
    ]
