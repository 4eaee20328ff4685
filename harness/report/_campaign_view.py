"""A campaign after a round: what it has certified, what more labels should buy, and its certificate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from harness._notes import Note, as_notes
from harness.certificate._certificate import Certificate, record_of
from harness.label._campaign import Campaign, outlook_of, progress_of
from harness.report import _certificate_view
from harness.report._certificate_page import GROUPS_ON_SCREEN, groups_text
from harness.report._commands import Command, Inputs, Instruction, after
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._screen import SCREENFUL, Said
from harness.report._text import Figure, Table, counted, listing, natural, threshold_text
from harness.report._views import View, remarks, warnings_in
from harness.sheets._folder import HOW_TO_FILL, Sent

_FORECAST = 100
# Once the budget is spent, half as much again is recommended if it should add this much coverage.
_WORTH_MORE = 0.02
_MEANINGS = {
    "open": "Open: more labels should help.",
    "done": "Done: certified as far as it can be.",
    "hopeless": "Hopeless: unlikely to certify.",
}


@dataclass(frozen=True)
class Round:
    """What only the command line knows.

    Attributes:
        again: The arguments that play the next round.
        serve: A sentence that says how to serve with the certificate.
    """

    sent: Sent
    notes: Sequence[Note]
    again: Sequence[str]
    serve: str


@dataclass(frozen=True)
class _Recommendation:
    """Whether to buy `labels` more, which should add `gain`. They are beyond the budget if that is `spent`."""

    go_on: bool
    spent: bool
    labels: int
    gain: float


def view(campaign: Campaign, played: Round | None = None, inputs: Inputs | None = None) -> View:
    certificate, units, now = campaign.certificate(), campaign.table(), progress_of(campaign)
    shown, next_step = _certificate_view.view(certificate, inputs=inputs), _recommend(campaign)
    gain, holding = campaign.forecast(_FORECAST), outlook_of(campaign).holding_notes()
    of_round = [] if played is None else list(played.notes)
    warnings = [*shown.warnings, *warnings_in(of_round)]
    about_data = [x for x in as_notes(shown.values["notes"]) if x.kind not in ("still_planning", "held_back")]
    # The notes on the pool were shown when the campaign began, and stay in the report.
    seen = now.state.pool.facts["notes"] if campaign.spent else ()
    first = [note for note in of_round if note not in warnings]
    last: list[str | Said] = [*remarks([note for note in about_data if note.typed not in seen]), *holding]
    lead = f"{campaign.spent:,} of {campaign.budget:,} labels given"
    lead += f", and {now.carried:,} carried over." if now.carried else "."
    if now.awaited.size:
        # The units are provisional until the plan is made, so nothing about them is shown.
        awaited = counted(now.awaited.size, "more row")
        shown = replace(
            shown,
            lead=f"{lead} Nothing is certified yet: the plan needs the labels of {awaited}.",
            template="page.html.jinja",
            sections=[Section("About this data", [*holding, *about_data])] * bool(holding or about_data),
            screen=[*first, *last],
            brief=None,
            asides=holding,
        )
    else:
        table = _units(certificate, units)
        meanings, forecast = _meanings(next_step, units), [] if holding else _forecast(next_step, gain)
        picture = _picture(campaign, certificate.coverage, gain, next_step)
        shown = replace(
            shown,
            lead=f"{lead} {shown.lead if certificate.coverage else 'Nothing is certified yet.'}",
            # The certificate's page has the table of units.
            sections=[Section("Coverage against labels", [picture, *holding, *forecast])],
            values={**shown.values, "notes": about_data},
            screen=[*first, table, meanings, *forecast, *shown.asides, *last],
            brief=table,
            asides=[*shown.asides, *holding],
        )
    return replace(
        shown,
        title="Labelling campaign",
        advice=_advice(campaign, next_step, played),
        mood="good" if certificate.coverage else "neutral",
        warnings=warnings,
        files={**shown.files, "history.csv": campaign.history(), "labels.csv": campaign.labels()},
        result={
            **shown.result,
            "labels": campaign.spent,
            "budget": campaign.budget,
            "finished": campaign.finished,
            "next_hundred": gain,
            "unit_status": dict(zip(units["unit"], units["status"], strict=True)),
        },
        headline={"labels": campaign.spent, **shown.headline},
    )


def _recommend(campaign: Campaign) -> _Recommendation:
    left = campaign.budget - campaign.spent
    labels = left if left > 0 else -(-max(campaign.budget // 2, 1) // _FORECAST) * _FORECAST
    gain = 0.0 if campaign.finished else campaign.forecast(labels)
    worth_it = left > 0 or gain >= _WORTH_MORE or bool(progress_of(campaign).awaited.size)
    return _Recommendation(worth_it and not campaign.finished, left <= 0, labels, gain)


def _meanings(next_step: _Recommendation, units: pd.DataFrame) -> str:
    words = _MEANINGS if next_step.go_on else _MEANINGS | {"open": "Open: could still gain a little."}
    return " ".join(words[status] for status in words if status in set(units["status"]))


def _forecast(next_step: _Recommendation, gain: float) -> list[str]:
    """Once there is a decision to take, the advice gives the one forecast that bears on it."""
    if next_step.spent or not next_step.go_on:
        return []
    if next_step.labels <= _FORECAST:
        return [
            f"The {next_step.labels:,} left in the budget should add {_points(next_step.gain)} of coverage."
        ]
    # A unit gains nothing until it has enough labels to pass, so the near view alone can mislead.
    return [
        f"The next {_FORECAST} labels should add {_points(gain)} of coverage. All {next_step.labels:,} left in the "
        f"budget should add {_points(next_step.gain)}."
    ]


def _advice(campaign: Campaign, next_step: _Recommendation, played: Round | None) -> list[str]:
    owed, serves = outlook_of(campaign).owed.size, bool(progress_of(campaign).coverage)
    if owed or (next_step.go_on and not next_step.spent):
        return ["Label the rows of .ask(), and give them to .tell()."] if played is None else _fill_in(played)
    more = f"{next_step.labels:,} more labels should add {_points(next_step.gain)} of coverage"
    if next_step.go_on:
        budget = campaign.spent + next_step.labels
        if played is None:
            how = [f"To buy them, set .budget = {budget} and go on."]
        elif played.sent.rows:
            how = _fill_in(played)
        else:
            how = [Instruction("To buy them:", Command(*played.again, f"task.budget={budget}"))]
        return [after(f"The budget is spent, but {more}.", how[0]), *how[1:]]
    why = "More labels are unlikely to help" if campaign.finished else more
    why = f"The budget is spent, and {why[0].lower()}{why[1:]}" if next_step.spent else why
    if not serves:
        then = "Send every output for review. A lower target or a better signal needs a fresh pool."
    else:
        then = "Take the gate with .certificate()." if played is None else played.serve
    asked = played is not None and played.sent.sheet
    return [
        after(f"{why}, so stop here.", then),
        *[f"The rows that you asked for are in {asked}."] * bool(asked),
    ]


def _fill_in(played: Round) -> list[str]:
    sent, again = played.sent, Command(*played.again)
    if sent.sheet is None:
        return [Instruction("Run:", again)]
    there = sent.rows - sent.tasks
    studio = (
        f" Label Studio already has {there:,} of them, so {sent.sheet.with_suffix('.json').name} holds only the "
        "others. Its JSON-MIN and CSV exports leave out skipped tasks: export as JSON, or mark those ? in the sheet."
    )
    return [
        f"In {sent.sheet}, fill in success for {counted(sent.rows, 'row')}: {HOW_TO_FILL}.{studio * bool(there)}",
        Instruction("Then run:", again),
    ]


def _points(coverage: float) -> str:
    return f"about {100 * coverage:.1f} points" if coverage >= 0.001 else "under 0.1 points"


def _units(certificate: Certificate, units: pd.DataFrame) -> Table:
    merged = any(unit.groups != (unit.name,) for unit in certificate.units)
    each = list(
        zip(units.to_dict("records"), certificate.units, record_of(certificate).plan.units, strict=True)
    )
    many = len(each) > SCREENFUL
    each.sort(key=lambda one: (-one[0]["coverage"] if many else 0, natural(one[1].name)))
    lines = [
        [
            listing([unit.name], 100),
            *[groups_text(planned, GROUPS_ON_SCREEN)] * merged,
            line["status"],
            threshold_text(unit.threshold),
            Figure(f"{line['coverage']:.1%}"),
            line["rows"],
        ]
        for line, unit, planned in each
    ]
    columns = [
        "unit",
        *["groups"] * merged,
        "status",
        "threshold",
        "traffic served",
        "labels tested",
    ]
    return Table(columns, lines, ranked=True)


def _picture(campaign: Campaign, coverage: float, gain: float, next_step: _Recommendation) -> Picture:
    """The forecast runs as far as the labels that are recommended, since the next few may add nothing."""
    history, spent = campaign.history(), campaign.spent
    lines = [Line("certified", [0, *history["labels"]], [0.0, *history["coverage"]])]
    if next_step.go_on:
        gains = {0: 0.0, min(_FORECAST, next_step.labels): gain} | {next_step.labels: next_step.gain}
        ahead = [spent + labels for labels in gains], [coverage + each for each in gains.values()]
        lines.append(Line("a rough forecast", *ahead, dashed=True))
    panel = Panel("", "labels", "coverage", lines, y_range=(-0.02, 1.02), mark=(campaign.budget, "budget"))
    return Picture("coverage.png", [panel], "The coverage certified after each round.")
