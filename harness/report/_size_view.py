"""The view of `harness.size`."""

from dataclasses import replace

import pandas as pd

from harness._keys import Key
from harness.design._audit import Audit
from harness.design._size import MOST_LABELS
from harness.design._sizing import Sizing, basis_of
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Figure, Table, listing, natural, promise_text
from harness.report._views import View, about, remarks

_MOST_LINES = 12
_CHANCES = {
    "all_certify": "all certify",
    "mean_unit_availability": "average unit",
    "lowest_unit_availability": "weakest unit",
}
_MEANINGS = (
    "Coverage is the share of traffic served, on average, with random labels. The last three columns are the chances "
    "that all units certify, that an average one does, and that the weakest does."
)
_CAMPAIGN = "campaign_coverage"
_OF_CAMPAIGN = (
    "A campaign's coverage is for as many labels, chosen from a large pool. Its rounds are modelled, so it can be "
    "5 points off, or more with few labels."
)
# A smaller lead in coverage is within the error of that forecast.
_PAYS = 0.03
_CAPTION = (
    "The expected share of traffic served; and the chance that all units certify, that an average one does and that "
    "the weakest does. The upright line is the answer, and the grey dashes are the probability asked for."
)


def view(found: Sizing) -> View:
    basis = basis_of(found)
    lines, curve, chance, target = found.table(), found.curve, found.probability, basis.target
    which = {1: "one unit", 2: "both units"}.get(found.units, f"all {found.units:,} units")
    lead = (
        f"To certify {which} at {promise_text(target.tau, target.targets, target.recall)} and "
        f"delta={target.delta:g} with probability {chance:g}: {_need(found)}."
    )
    title = f"Labels for probability {chance:g}"
    whole, bought = Table.of(lines, title), _bought(curve)
    short = whole if len(lines) <= _MOST_LINES else _merged(lines, title)
    each = (
        [short]
        if short is whole or (len(short.rows) == 1 and not basis.pilot_rows)
        else [short, replace(whole, title="Line by line")]
    )
    picture = Picture("size.png", _panels(found), _CAPTION)
    meanings = [_MEANINGS, *[_OF_CAMPAIGN] * (_CAMPAIGN in curve)]
    method, audit = _method(found), [_audit(basis.audit)] if basis.audit else []
    return View(
        "How many labels",
        lead,
        [_advice(found), *_or_a_campaign(curve)],
        mood="neutral" if found.labels is None else "good",
        about=about(basis.provenance, basis.pilot_rows)
        if basis.pilot_rows
        else {"Data": "assumed rates", "Model": "none"},
        warnings=found.warnings,
        sections=[
            Section("Coverage against labels", [picture, bought, *meanings]),
            Section("Each unit", each),
            *(Section("Auditing the gate", [said]) for said in audit),
            Section("Method", [method, *found.notes]),
        ],
        screen=[short, bought, *meanings, *audit, method, *remarks(found.notes)],
        brief=short,
        files={"size.csv": curve, "units.csv": lines},
        result={
            "labels": found.labels,
            "probability": chance,
            **({"audit_rate": found.audit_rate} if audit else {}),
            "units": lines.to_dict("records"),
            "curve": curve.to_dict("records"),
        },
        headline={"labels": found.labels},
    )


def _bought(curve: pd.DataFrame) -> Table:
    """Chances to three places, since a chance of one in a million is as good as none."""
    names = {"expected_coverage": "coverage", _CAMPAIGN: "with a campaign", **_CHANCES}
    names = {name: heading for name, heading in names.items() if name in curve}
    rows = [
        [
            int(line["labels"]),
            *(Figure(f"{line[name]:.3f}") if pd.notna(line[name]) else None for name in names),
        ]
        for line in curve.to_dict("records")
    ]
    return Table(["labels", *names.values()], rows, "What labels buy")


def _audit(audit: Audit) -> str:
    aim = "reach its target" if audit.margin is None else f"come within {audit.margin:g} of its precision"
    opening = f"For each unit's bound in a monitor's statement to {aim} over {audit.traffic:,} outputs"
    if audit.rate is None:
        return f"{opening}, no audit rate will do: nothing is served, or a unit's error leaves no room."
    return (
        f"{opening}, audit {100 * audit.rate:.3g}% of what is served, with {Key('task.audit', audit.rate)}. That is "
        f"about {audit.audits:,} audits, and does it about half of the time."
    )


def _panels(found: Sizing) -> list[Panel]:
    curve, mark = found.curve, None if found.labels is None else (found.labels, f"{found.labels:,} labels")
    coverages = [Line("random labels", curve["labels"], curve["expected_coverage"])]
    if _CAMPAIGN in curve:
        coverages.append(Line("a campaign", curve["labels"], curve[_CAMPAIGN], dashed=True))
    # Curves that coincide would hide each other, so they are drawn as one.
    drawn: dict[str, list[str]] = {}
    for name, label in _CHANCES.items():
        twin = next((other for other in drawn if (curve[other] - curve[name]).abs().max() < 0.015), name)
        drawn.setdefault(twin, []).append(label)
    chances = [Line(" ≈ ".join(labels), curve["labels"], curve[name]) for name, labels in drawn.items()]
    return [
        Panel("", "labels", what, lines, log_x=True, y_range=(-0.02, 1.02), target=target, mark=mark)
        for what, lines, target in (("coverage", coverages, None), ("chance", chances, found.probability))
    ]


def _need(found: Sizing) -> str:
    if found.labels is not None:
        return f"about {found.labels:,} labels"
    if basis_of(found).pilot_rows:
        return f"more than {found.curve['labels'].max():,} labels, if any will do"
    if basis_of(found).hopeless:
        return "no number of labels will do, since an error is at or above what the target allows"
    return f"more than {MOST_LABELS:,} labels"


def _advice(found: Sizing) -> str:
    if found.labels is not None:
        new = "new " if basis_of(found).pilot_rows else ""
        return f"Label {found.labels:,} {new}outputs, drawn at random from the traffic, and certify on them."
    lines, curve = found.table(), found.curve
    stuck = lines.loc[lines["labels_overall"].isna(), lines.columns[0]].tolist()
    blamed = f" for {listing(sorted(stuck, key=natural))}" if 0 < len(stuck) < len(lines) else ""
    advice = f"Try a lower tau{', fewer units' if found.units > 1 else ''} or a better model{blamed}."
    best = curve["expected_coverage"].max()
    if best < 0.01:
        return advice
    enough = curve[curve["expected_coverage"] >= 0.9 * best].iloc[0]
    return (
        f"{advice} Or let some units abstain: {int(enough['labels']):,} labels are expected to serve "
        f"{enough['expected_coverage']:.0%} of traffic."
    )


def _or_a_campaign(curve: pd.DataFrame) -> list[str]:
    if _CAMPAIGN not in curve:
        return []
    lead = curve[_CAMPAIGN] - curve["expected_coverage"]
    if lead.max() <= _PAYS:
        return ["A campaign is not expected to serve clearly more, at any of these numbers of labels."]
    best = curve.loc[lead.idxmax()]
    return [
        f"If you can label in rounds, a campaign ({Key('task', 'label', 'harness.Campaign')}) may pay. It gains most "
        f"at {int(best['labels']):,} labels, where it should serve about {best[_CAMPAIGN]:.0%} and random labels "
        f"{best['expected_coverage']:.0%}."
    ]


def _method(found: Sizing) -> str:
    if rows := basis_of(found).pilot_rows:
        return (
            f"Simulated from the pilot's {rows:,} rows, so optimistic far beyond that size. A group's "
            f"line is for its unit. A dash means over {found.curve['labels'].max():,} labels, or no number."
        )
    return (
        "Exact for the assumed rates. 'served rows' is the first number that reaches the probability, and "
        "'stable' the number from which it stays there. 'labels overall' counts all traffic. A dash means no "
        f"number, or over {MOST_LABELS:,}."
    )


def _merged(lines: pd.DataFrame, title: str) -> Table:
    """One line for all units with the same answer, the most demanding first."""
    name, pilot = lines.columns[0], "pilot_rows" in lines
    alike = ["labels_overall"] if pilot else list(lines.columns[1:])
    ordered = lines.sort_values("labels_overall", ascending=False, na_position="first", kind="stable")
    rows = []
    for _, part in ordered.groupby(alike, sort=False, dropna=False):
        figures = list(Table.of(part[:1]).rows[0][1:])
        if pilot:
            figures[:2] = part["pilot_rows"].sum(), part["pilot_errors"].sum()
        rows.append([listing(sorted(part[name], key=natural), 16), *figures])
    if len(rows) > _MOST_LINES:
        title += f": the {_MOST_LINES} most demanding of {len(rows):,} answers"
    return Table([f"{name}s", *Table.of(lines[:0]).columns[1:]], rows[:_MOST_LINES], title)
