"""A monitor's state, for the person on call."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from harness._errors import shown
from harness._keys import on_command_line
from harness._notes import Note, Severity
from harness.certificate._guarantee import percent
from harness.monitor._answering import overdue_notes
from harness.monitor._betting import log_evidence, shared_levels
from harness.monitor._checkpoints import CHECKPOINTS
from harness.monitor._monitor import Monitor, promise_of, state_of, statement_of
from harness.monitor._promise import Promise
from harness.monitor._state import Alarm, State, Trail
from harness.report import _monitor_history as history
from harness.report._commands import Command, Instruction
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._screen import SCREENFUL, Said
from harness.report._statement_view import covered, lines_table, verdict
from harness.report._text import Figure, Table, counted, listing, natural, threshold_text
from harness.report._views import Mood, View, about, as_warning, warnings_in

_MOST_LINES = 6
_MOST_SAID = 3
_TOGETHER, _REST = "all units together", "the others"


def view(
    monitor: Monitor,
    notes: Sequence[str] = (),
    earlier: int = 0,
    data: str | None = None,
    again: Command | None = None,
    errors_in: Any = None,
    most_errors: int = 20,
) -> View:
    """`earlier` of the alarms were raised before the latest run, whose rows came from `data`. `again` feeds more."""
    state, promise, units = state_of(monitor), promise_of(monitor), monitor.table()
    alarms = [_sentence(alarm, promise, index < earlier) for index, alarm in enumerate(state.alarms)]
    # Steering is the answer to an alarm, so only a new one stops a steered run.
    pressing = range(earlier * promise.steered, len(alarms))
    first = min(pressing, key=lambda index: state.alarms[index].test != "unit", default=None)
    warnings, table, facts = list(monitor.warnings.values()), _table(monitor), about(promise.provenance)
    groups = history.where_errors_are(state, promise)
    headline = {
        "rows": state.rows,
        "labelled": state.labelled,
        "alarms": len(alarms),
        "warnings": len(warnings),
    }
    said = [note for note in notes if note not in warnings_in(notes)]
    wrong = [] if errors_in is None else [history.served_errors(state, promise, errors_in, most_errors)]
    sections = [
        Section("Alarms", alarms if len(alarms) > (first is not None) else []),
        Section("Warnings, which need no labels", warnings),
        Section("What was served", [*history.over_time(state, promise), *groups] or ["Nothing yet."]),
        Section("The latest served errors", wrong),
        Section("Evidence of a drift", [*_picture(state, promise), table, _terms(state)]),
        Section("Notes", said),
    ]
    others = [alarms[index] for index in pressing[:_MOST_SAID] if index != first]
    made = View(
        "Monitor",
        _lead(state, len(alarms) - len(pressing)),
        [_advice(state, promise, bool(pressing), again)],
        _mood(state, bool(pressing), bool(warnings)),
        {
            "Traffic": data or "fed in Python",
            "Certified on": facts["Data"],
            "Model": promise.standing.model or facts["Model"],
        },
        warnings_in(notes),
        sections=[section for section in sections if section.blocks],
        screen=[
            *(_alarmed(others, table, groups) if pressing else [table] * (state.production is None)),
            *(Said(as_warning(each), "yellow") for each in warnings),
            *said,
            *[_terms(state)] * (state.production is None),
        ],
        brief=table,
        asides=alarms[:_MOST_SAID],
        files={"units.csv": units},
        result=headline
        | {
            "method": state.method,
            "level": state.level,
            "alarms": [asdict(alarm) for alarm in state.alarms],
            "warnings": monitor.warnings,
            "units": units.to_dict("records"),
            "notes": notes,
        },
        headline=headline,
        failure=None if first is None else alarms[first],
    )
    return made if state.production is None else _with_statement(made, monitor)


def _mood(state: State, alarmed: bool, warned: bool) -> Mood:
    if alarmed:
        return "alarm"
    if warned:
        return "caution"
    return "good" if state.pooled.served and not state.alarms else "neutral"


def _alarmed(others: Sequence[str], units: Table, groups: Sequence[Table]) -> list[Said | Table]:
    """The screen after an alarm. The first alarm is not among `others`: it closes the screen, as the failure."""
    worst = [replace(each, rows=each.rows[:_MOST_LINES]) for each in groups]
    return [*(Said(each, "red") for each in others), units, *worst]


def _with_statement(made: View, monitor: Monitor) -> View:
    state, promise, statement = state_of(monitor), promise_of(monitor), statement_of(monitor)
    production, document = state.production, statement.document
    assert production is not None
    table, overdue = lines_table(document), overdue_notes(production, promise)
    gate = [_thresholds(state, promise)] if promise.steered else []
    closed = next((note for note in overdue if note.severity >= Severity.WARNING), None)
    return replace(
        made,
        lead=f"{made.lead} {verdict(document)}",
        mood="neutral"
        if made.mood == "good" and not all(statement.table().query("served > 0")["shown"])
        else made.mood,
        warnings=[note for note in made.warnings if not (closed and Note.of(note).kind == closed.kind)],
        sections=[
            Section("The statement", [table, covered(document)]),
            *(Section("The gate for the next feed", [each]) for each in gate),
            *made.sections,
        ],
        screen=[table, covered(document), *gate, *made.screen],
        brief=table,
        asides=[*made.asides, covered(document), *overdue],
        result={
            **made.result,
            "statement": statement.table().to_dict("records"),
            "feeds": production.feeds,
            "open_audits": document["open_audits"],
            "steered": promise.steered,
        },
        failure=" ".join(filter(None, [made.failure, closed])) or None,
    )


def _thresholds(state: State, promise: Promise) -> Table:
    assert state.production is not None and state.production.steering is not None
    steering, units = state.production.steering, promise.certificate.units
    split = set(steering.lanes.unit[len(units) :].tolist())
    groups = [
        *(_REST if index in split else "all" for index in range(len(units))),
        *steering.lanes.groups,
    ]
    lanes = zip(steering.lanes.unit.tolist(), groups, state.production.thresholds.tolist(), strict=True)
    rows = [
        [
            units[unit].name,
            group,
            threshold_text(units[unit].threshold),
            threshold_text(now) if now <= 1 else Figure("closed"),
        ]
        for unit, group, now in sorted(lanes, key=lambda x: (natural(units[x[0]].name), x[1] == _REST))
    ]
    return Table(
        ["unit", "groups", "certified at", "threshold now"],
        rows,
        "The steered gate, which is not certified",
        keys=2,
        ranked=True,
    )


def _lead(state: State, answered: int) -> str:
    """`answered` of the alarms came in earlier runs, and steering has had time to act on them."""
    alarms = counted(len(state.alarms), "alarm") if state.alarms else "No alarm"
    if answered and answered == len(state.alarms):
        alarms = f"No new alarm, and {answered:,} earlier,"
    judged = f", of which {state.pooled.served:,} were served and have a counted outcome"
    return f"{alarms} in {state.rows:,} rows{judged * (state.production is None)}."


def _advice(state: State, promise: Promise, alarmed: bool, again: Command | None) -> str:
    if alarmed and promise.steered:
        return "Steering tightens the gate by itself. Look at where the errors are, and deploy the new gate soon."
    if alarmed:
        return (
            "Stop relying on this certificate. Certify again on fresh labels, and start a new monitor state."
        )
    if state.production is not None and not on_command_line():
        return "Answer the audits that ask() gives, with tell(), and keep feeding traffic."
    sample = ", with outcomes for a random part of it" * (state.production is None)
    return Instruction(f"Keep feeding traffic{sample}:", again) if again else f"Keep feeding traffic{sample}."


def _terms(state: State) -> str:
    span = "however long it runs" if state.method == "anytime" else f"over its {CHECKPOINTS} checkpoints"
    fair = ", if rows get outcomes without regard to whether they are right" * (state.production is None)
    return (
        f"The chance of any false alarm is at most {percent(state.level)}, {span}{fair}. A time without one does not "
        "renew the certificate."
    )


def _sentence(alarm: Alarm, promise: Promise, earlier: bool) -> str:
    """The plots count rows from the first feed, and a file counts its own lines, so an alarm gives both."""
    where = f"row {alarm.row}" + f" (id {shown(alarm.id)})" * bool(alarm.id) + " of an earlier feed" * earlier
    return f"Alarm at {where}: {_finding(alarm, promise)}. It fired after {alarm.position:,} rows in all."


def _finding(alarm: Alarm, promise: Promise) -> str:
    targets = {
        name: tau for name, tau, at in zip(promise.names, promise.targets, promise.watched, strict=True) if at
    }
    if alarm.test == "serve_rate":
        return "the serve rate is not what it was in certification"
    if alarm.test == "pooled" and len(targets) > 1:
        below = f"below {percent(min(targets.values()))} precision"
        return f"the units together serve {below}; {_called(alarm, promise)} looks worst"
    target = targets.get(str(alarm.unit), promise.certificate.tau)
    return f"{_called(alarm, promise)} serves below {percent(target)} precision"


def _called(alarm: Alarm, promise: Promise) -> str:
    """A unit by its name and, if that does not say, its groups."""
    unit = next(unit for unit in promise.certificate.units if unit.name == alarm.unit)
    name = unit.name if re.fullmatch(r"unit \d+", unit.name) else f"unit {shown(unit.name)}"
    return name + f" (groups {listing(sorted(unit.groups, key=natural))})" * (
        unit.groups not in ((), (unit.name,))
    )


def _table(monitor: Monitor) -> Table:
    """A line for the test of all the units together, and one for each unit. Of many, the worst come first."""
    state, promise = state_of(monitor), promise_of(monitor)
    units = monitor.table().sort_values("unit", key=lambda names: names.map(natural))
    if len(units) >= SCREENFUL:
        worst = units["evidence"] if "evidence" in units else -units["precision"]
        units = units.loc[worst.sort_values(ascending=False, kind="stable").index]
    if state.method != "anytime":
        return replace(Table.of(units, "Served rows with outcomes"), ranked=True)
    fired = {alarm.unit if alarm.test == "unit" else None: alarm.position for alarm in state.alarms}
    tests = [
        (x["unit"], x["outcomes"], x["errors"], x["evidence"], x["evidence_now"], fired.get(x["unit"]))
        for x in units.to_dict("records")
    ]
    if promise.watched.sum() > 1 and state.pooled.served:
        bar = _bar(state, promise, -1)
        now = max(_now(state, promise, -1), 0.0) / bar
        most = max(now, state.trails.get(-1, Trail()).peak[2] / bar, float(None in fired))
        tests.insert(0, (_TOGETHER, state.pooled.served, state.pooled.errors, most, now, fired.get(None)))
    return Table(
        ["unit", "outcomes", "errors", "precision", "most evidence", "evidence now", "alarm after"],
        [
            [
                name,
                served,
                errors,
                1 - errors / served if served else None,
                round(most, 3),
                round(now, 3),
                rows,
            ]
            for name, served, errors, most, now, rows in tests
        ],
        "Served rows with outcomes. An alarm fires at an evidence of 1.",
        ranked=True,
    )


def _bar(state: State, promise: Promise, test: int) -> float:
    return -math.log(shared_levels(state.level, int(promise.watched.sum()))[test < 0])


def _now(state: State, promise: Promise, test: int) -> float:
    if test >= 0:
        return log_evidence(state.units[test], promise.alphas[test])
    return log_evidence(state.pooled, promise.alphas[promise.watched].max())


def _picture(state: State, promise: Promise) -> list[Picture]:
    lines = []
    for test in sorted(state.trails, key=lambda test: (test >= 0, -state.trails[test].peak[2]))[:_MOST_LINES]:
        trail, bar = state.trails[test], _bar(state, promise, test)
        name, kind = (_TOGETHER, "pooled") if test < 0 else (promise.names[test], "unit")
        points = {rows: evidence for _, rows, evidence in (*trail.points, trail.peak)}
        points |= {x.position: bar for x in state.alarms if x.test == kind and (test < 0 or x.unit == name)}
        points = dict(sorted((points | {state.rows: _now(state, promise, test)}).items()))
        lines.append(Line(name, list(points), [min(max(value / bar, 0.0), 2.0) for value in points.values()]))
    if not lines:
        return []
    panel = Panel(
        "", "rows fed", "evidence", lines, y_range=(-0.05, 2.05), target=1, mark=history.alarm_mark(state)
    )
    caption = "Evidence over time, cut off at 2. An alarm fires when a line reaches the dashes at 1."
    return [Picture("evidence.png", [panel], caption)]
