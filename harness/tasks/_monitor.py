"""task=monitor: one run of a monitor. It takes in traffic and labels, and writes what to do with the next feed."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from harness._checks import probability, whole
from harness._errors import HarnessWarning, InputError
from harness._files import locked, write_json
from harness._keys import Key
from harness._notes import Note
from harness.certificate._certificate import Certificate
from harness.gate._fit import check_model
from harness.monitor._answering import items, overdue_notes
from harness.monitor._format import holds_audits
from harness.monitor._monitor import (
    Monitor,
    production_of,
    promise_of,
    record,
    state_of,
    statement_of,
)
from harness.report._commands import Command
from harness.report._monitor_view import view
from harness.report._text import counted
from harness.report._views import View, about
from harness.sheets._folder import HOW_TO_FILL, Folder, Sent
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present
from harness.trace._trace import Trace

_OF_ALARMS = ("level", "method", "wait")
_OF_AUDITS = ("audit", "steer", "period", "time", "patience")


@dataclass
class Options:
    # Resumed if it exists, and written back. By default, state.json in the run's folder.
    state: str | None = None
    # These are as for `harness.Monitor`, and by default the state's own. Only `audit` and `patience` can change.
    level: float | None = None
    method: str | None = None
    wait: int | None = None
    audit: float | None = None
    steer: bool | None = None
    period: str | None = None
    time: str | None = None
    patience: int | None = None
    # Audits and reviewers' verdicts, other than those in the to_label.csv of the run's folder.
    labels: str | None = None
    # Who made these labels, for the statement to say.
    labeller: str | None = None
    # Let these labels replace earlier ones.
    correct: bool = False
    # Also write the next gate as source: a name such as gate.py, gate.mjs or gate.sql, and the dialect of SQL.
    export: str | None = None
    dialect: str | None = None
    # How many of the latest served errors the report shows.
    show_errors: int = 0


def run(job: Job, options: Options) -> Outcome:
    certificate, most = job.certificate(), whole("task.show_errors", options.show_errors)
    path = Path(options.state) if options.state else job.folder / "state.json"
    if path.is_dir():
        raise InputError(
            f"task.state={path} is a folder. Name a file, such as {path / 'state.json'}.",
            kind="state_is_folder",
        )
    # Labels must outlast the run, so a state with audits is resumed whether or not it was named.
    audited = options.audit is not None or holds_audits(path)
    kept = audited or bool(options.state)
    traffic = None if audited and job.make_trace is None else job.traffic(certificate)
    with locked(path) if kept else nullcontext(), warnings.catch_warnings():
        # The screen has each of them, as a note.
        warnings.simplefilter("ignore", HarnessWarning)
        resumed = kept and path.exists()
        monitor = _resume(path, certificate, job, options) if resumed else _start(certificate, job, options)
        before, folder = state_of(monitor), Folder(job.folder)
        notes = _take_in(monitor, folder, traffic, job, options)
        _write_gate(monitor, job, options)
        monitor.save(path if kept else job.out / path.name)
        sent = _send(monitor, folder) if audited else None
    done = Note("state", f"{'Resumed and updated the' if resumed else 'Started a new'} state in {path}.")
    shown = view(
        monitor,
        [*notes, *(sent.notes if sent else ()), done],
        len(before.alarms),
        "none in this run" if traffic is None else about(traffic.provenance)["Data"],
        _again(job, options, certificate, path, audited),
        _errors_in(traffic, audited) if most else None,
        most,
    )
    shown = _with_statement(shown, monitor, sent, job) if sent else shown
    new = state_of(monitor).rows - before.rows
    fed = {
        "new_rows": new,
        "repeated_rows": 0 if traffic is None else len(traffic.frame) - new,
        "state": path,
    }
    return present(job, replace(shown, result={**shown.result, **fed}), job.disagreements(certificate))


def _errors_in(traffic: Trace | None, audited: bool) -> Trace | bool | None:
    return True if audited else traffic if traffic is not None and "success" in traffic.frame else None


def _again(job: Job, options: Options, certificate: Certificate, path: Path, audited: bool) -> Command:
    """The command for the next feed."""
    keys = [f"task.state={path}"] * (bool(options.state) or not audited) + [f"out={job.folder}"] * audited
    keys += [f"task.{key}={value}" for key in ("export", "dialect") if (value := getattr(options, key))]
    inputs = job.inputs(certificate, job.certificate_file())
    return inputs.command("monitor", *keys, *inputs.more)


def _start(certificate: Certificate, job: Job, options: Options) -> Monitor:
    keys = (*_OF_ALARMS, *_OF_AUDITS)
    given: dict[str, Any] = {key: value for key in keys if (value := getattr(options, key)) is not None}
    if options.level is not None:
        given["level"] = probability("task.level", options.level)
    return Monitor(certificate, seed=job.settings.seed, **given)


def _resume(path: Path, certificate: Certificate, job: Job, options: Options) -> Monitor:
    monitor = Monitor.load(path, certificate)
    state, production = state_of(monitor), state_of(monitor).production
    fixed = {f"task.{key}": (getattr(options, key), getattr(state, key)) for key in _OF_ALARMS}
    fixed["task.steer"] = options.steer, promise_of(monitor).steered
    for key in ("period", "time") if production else ("audit", "period", "time", "patience"):
        fixed[f"task.{key}"] = getattr(options, key), getattr(production, key, None)
    if production and "seed" in job.given and job.settings.seed != production.seed:
        raise InputError(
            f"The state {path} was started with another seed, which cannot change midway. Drop seed=.",
            kind="fixed_at_start",
        )
    for key, (asked, stored) in fixed.items():
        if asked not in (None, stored):
            raise InputError(
                f"The state {path} was started with {Key(key, stored)}, which cannot change midway. "
                f"Drop {key}, or name a new state file.",
                kind="fixed_at_start",
            )
    if options.audit is not None:
        monitor.audit = options.audit
    if options.patience is not None:
        monitor.patience = options.patience
    return monitor


def _take_in(
    monitor: Monitor, folder: Folder, traffic: Trace | None, job: Job, options: Options
) -> list[str]:
    """The traffic comes first, since it went through the gate that the last run wrote, and labels may be about it."""
    promise = promise_of(monitor)
    notes: list[str] = [*check_model(promise.standing, job.settings.model, {})]
    if traffic is not None:
        notes += [*monitor.update(traffic), *traffic.notes]
    if (before := state_of(monitor).production) is None:
        if options.labels:
            raise InputError(
                "This monitor draws no audits, so it takes outcomes only in the success column of its traffic. Give "
                f"that with domain=table domain.path=FILE, or start a new state with {Key('task.audit', 0.05)}.",
                kind="needs_audit",
            )
        return notes
    batches = folder.collect(items(before, promise), options.labels, others=True)
    notes += record(monitor, batches, options.labeller, options.correct)
    after = production_of(monitor)
    if batches:
        answers = int(before.audits.open.sum() - after.audits.open.sum())
        verdicts = f" and {counted(before.unserved.size - after.unserved.size, 'verdict')}" * promise.steered
        notes.append(Note("taken_in", f"Took in {counted(answers, 'audit')}{verdicts}."))
    # The labels may have settled what was overdue when the traffic came.
    stale = [note.kind for note in overdue_notes(before, promise)]
    return [note for note in notes if Note.of(note).kind not in stale] + [*overdue_notes(after, promise)]


def _write_gate(monitor: Monitor, job: Job, options: Options) -> None:
    """Before the state is saved, so that a refused export changes nothing. The files appear when the run has ended."""
    if options.export and Path(options.export).name != options.export:
        raise InputError(
            f"task.export names a file in the run's folder, such as gate.py; got {options.export}.",
            kind="export_name",
        )
    if promise_of(monitor).steered:
        monitor.gate().save(job.out / "gate.json")
    if options.export:
        monitor.gate().export(job.out / options.export, dialect=options.dialect)


def _send(monitor: Monitor, folder: Folder) -> Sent:
    """Only once the answers are saved may their sheets be put away."""
    production = production_of(monitor)
    audits = production.audits
    return folder.send(
        items(production, promise_of(monitor)), audits.numbers[audits.asked], audits.log.disputed
    )


def _with_statement(shown: View, monitor: Monitor, sent: Sent, job: Job) -> View:
    steps = [f"In {sent.sheet}, fill in success for {counted(sent.rows, 'row')}: {HOW_TO_FILL}."] * bool(
        sent.sheet
    )
    steps += [f"Serve the next feed with {job.folder / 'gate.json'}."] * promise_of(monitor).steered
    statement = statement_of(monitor)
    files: dict[str, Any] = {
        "statement.json": lambda file: write_json(file, statement.document),
        "statement.html": statement.report,
        "statement.csv": statement.table(),
    }
    if len(by_period := statement.table(by_period=True)):
        files["periods.csv"] = by_period
    return replace(
        shown,
        advice=[*steps, *shown.advice],
        files={**shown.files, **files},
        result={**shown.result, "to_label": sent.rows, "files": sent.files},
    )
