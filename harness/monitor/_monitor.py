"""`harness.Monitor`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from harness._checks import probability, whole
from harness._errors import InputError, shown, unknown
from harness._files import StrPath, write_json
from harness._keys import Key, public
from harness._notes import Note, Severity, warn
from harness._result import Result
from harness.cascades._cascade import Cascade, as_rows, certificate_of, is_cascade
from harness.certificate._certificate import Certificate
from harness.gate._fit import check_model
from harness.gate._gate import Gate, decided, steered
from harness.monitor._alarms import METHODS
from harness.monitor._answering import items, overdue_notes, told
from harness.monitor._audits import audit_size
from harness.monitor._betting import Tally, log_evidence, shared_levels
from harness.monitor._checkpoints import PROBES
from harness.monitor._feeding import fed
from harness.monitor._format import dump, load
from harness.monitor._history import History
from harness.monitor._periods import FREQUENCIES
from harness.monitor._production import PATIENCE, Production
from harness.monitor._promise import Promise
from harness.monitor._repeats import RECENT
from harness.monitor._state import Alarm, State, Trail
from harness.monitor._statement import Statement
from harness.monitor._steering import Steering
from harness.monitor._warnings import warnings
from harness.sheets._answers import Answers, read_answers

_STEERED = (
    "This gate is steered, and not certified: a monitor moves its thresholds as labels come in, and nothing is "
    "promised of what it will serve. Its evidence is that monitor's statement of what has been served."
)


class Monitor(Result):
    """Follows a gate in production. Use it from one thread.

    It raises an alarm when a unit's served error has risen above what its target allows. With `audit` it also
    draws the rows to check, and states what was delivered. With `steer` it moves the thresholds to keep the target.

    Args:
        certificate: The certificate whose gate is served, or a `Cascade`, which is then fed its models' outputs.
        level: The chance of ever raising a false alarm, however long it runs. Without `audit`, that needs the rows
            with outcomes to be chosen without regard to those outcomes.
        method: "anytime", or the "paper"'s baseline, which stops looking after 2,000 labelled rows.
        wait: For traffic with a `cluster` column, the most rows that come between two rows of a cluster that
            is cut across feeds. By default, enough for 20 clusters to be under way at once.
        audit: The share of served rows to draw for audit, up to 1. Above 1, about how many to draw from each
            feed, with a higher rate for small units.
        steer: Whether `gate` follows the labels. It needs `audit`.
        seed: With the certificate, it decides the draws. Keep it secret if a sender could gain by dodging them.
        period: The statement's calendar periods: "day", "week", "month", "quarter" or "year".
        time: The column with each row's time, if it is not called `time`, `timestamp`, `date` or `datetime`.
        patience: An audit is overdue after this many feeds. A steered unit closes while it has more audits
            overdue than were answered in that time.
        model: The name of the model that is served. It is refused if the certificate is for another.
    """

    _view = "monitor"

    @public
    def __init__(
        self,
        certificate: Certificate | Cascade,
        level: float = 0.05,
        method: str = "anytime",
        *,
        wait: int | None = None,
        audit: float | None = None,
        steer: bool = False,
        seed: int = 0,
        period: str = "month",
        time: str | None = None,
        patience: int = PATIENCE,
        model: str | None = None,
    ) -> None:
        certificate = certificate_of(certificate)
        if not isinstance(certificate, Certificate):
            raise InputError(
                f"A monitor needs a Certificate, as from Certificate.load; got {shown(certificate)}.",
                kind="not_a_certificate",
            )
        if steer and is_cascade(certificate):
            raise InputError(
                f"A cascade cannot be steered yet. Leave {Key('task.steer')} out.", kind="not_with_cascade"
            )
        if not isinstance(method, str) or method not in METHODS:
            raise unknown("method", method, METHODS)
        if wait is not None and (wait := whole("task.wait", wait)) > RECENT:
            raise InputError(
                f"{Key('task.wait')} can be at most {RECENT:,} rows; got {wait:,}.", kind="long_wait"
            )
        promise = self._promise = Promise(certificate, bool(steer))
        warn(check_model(promise.standing, model, {}))
        self._state = State(
            promise.standing.certificate,
            method,
            probability("level", level),
            (Tally(),) * len(promise.names),
            History.empty(len(promise.names), len(promise.groups)),
            wait=wait,
            production=_production(promise, audit, steer, seed, period, time, patience),
        )

    @classmethod
    def load(cls, path: StrPath, certificate: Certificate | Cascade) -> "Monitor":
        """Resume a saved monitor. A damaged state, or one made for another certificate, is refused."""
        monitor = cls(certificate)
        state = load(path, monitor._state.history)
        if state.certificate != monitor._state.certificate:
            raise InputError(
                f"The state {path} belongs to another certificate. Give that one, or name a new state file.",
                kind="other_certificate",
            )
        steers = state.production is not None and state.production.steering is not None
        monitor._state, monitor._promise = state, Promise(certificate_of(certificate), steers)
        return monitor

    def save(self, path: StrPath) -> None:
        """Write the state as JSON, atomically. With `audit`, it holds the drawn rows with all their columns."""
        dump(self._state, path)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """Every alarm so far, earliest first. An alarm stands for good."""
        return self._state.alarms

    @property
    def warnings(self) -> dict[str, str]:
        """Label-free signs of drift in the latest rows, by kind. They are not alarms."""
        return warnings(self._state.window, self._promise, self._state.rows)

    @property
    def audit(self) -> float | None:
        """The audit rate, or the audits a feed. You may set it between feeds."""
        return None if self._state.production is None else self._state.production.audit

    @audit.setter
    def audit(self, value: float) -> None:
        self._state = replace(self._state, production=replace(self._audited, audit=audit_size(value)))

    @property
    def patience(self) -> int:
        """After how many feeds an audit is overdue. You may set it between feeds."""
        return PATIENCE if self._state.production is None else self._state.production.patience

    @patience.setter
    def patience(self, value: int) -> None:
        feeds = whole("task.patience", value, 1)
        self._state = replace(self._state, production=replace(self._audited, patience=feeds))

    def table(self) -> pd.DataFrame:
        """A line for each unit that may serve, with its counted `outcomes`, `errors` and `precision`.

        `evidence` is the most that there has been against it, as a share of what raises its `alarm`, and
        `evidence_now` is the same today.
        """
        state, promise = self._state, self._promise
        alarmed = {alarm.unit for alarm in state.alarms if alarm.test == "unit"}
        bar, lines = -math.log(shared_levels(state.level, int(promise.watched.sum()))[0]), []
        for index, (name, tally) in enumerate(zip(promise.names, state.units, strict=True)):
            if promise.watched[index]:
                now = max(log_evidence(tally, promise.alphas[index]), 0.0) / bar
                most = max(now, state.trails.get(index, Trail()).peak[2] / bar, float(name in alarmed))
                precision = 1 - tally.errors / tally.served if tally.served else math.nan
                lines.append((name, tally.served, tally.errors, precision, most, name in alarmed, now))
        columns = ["unit", "outcomes", "errors", "precision", "evidence", "alarm", "evidence_now"]
        frame = pd.DataFrame(lines, columns=columns)
        return frame if state.method == "anytime" else frame[columns[:4]]

    def report(self, path: StrPath = "report.html", *, errors_in: Any = None) -> Path:
        """Write the page for the person on call, and return its path.

        Args:
            errors_in: Traffic whose latest served errors the page should show, with all their columns. Give True
                for the errors that audits found. By default the page holds none of your text.
        """
        return self._write_report(path, errors_in=errors_in)

    def gate(self) -> Gate:
        """The gate for the next feed: the certificate's own, unless the monitor steers.

        A feed with no `served` column is taken to have gone through the gate that was last given out.
        """
        if not self._promise.steered:
            return self._promise.gate
        production = self._audited.giving()
        self._state = replace(self._state, production=production)
        assert production.steering is not None
        return steered_gate(self._promise, production.steering, production.in_use.tolist())

    @public
    def update(self, traffic: Any) -> list[str]:
        """Feed rows in time order: `group`, the signals, `success` where it is known, and best an `id`.

        Rows fed before are skipped, though an outcome that has come in since is counted. With `audit`, feed all
        the traffic after it was served, each row with an `id`, and best with `served` and a time.

        Returns a sentence for each thing noticed. If it raises, the state is as it was.
        """
        if isinstance(traffic, pd.DataFrame) and not len(traffic):
            return []
        made = decided(self._promise.gate, as_rows(self._promise.certificate, traffic))
        if not len(made.frame):
            return []
        fit = check_model(self._promise.standing, None, made.trace.provenance)
        state, notes = fed(self._state, made, self._promise)
        notes += _limits(state, self._promise, "cluster" in made.frame)
        warn([*fit, *notes] if state.production else fit)
        self._state = state
        return [*fit, *notes]

    def ask(self) -> pd.DataFrame:
        """The served rows that were drawn for audit and have no answer yet, oldest first, with their `id`."""
        audits = self._audited.audits
        return audits.rows[audits.asked].reset_index(drop=True)

    @public
    def tell(self, labels: Any, labeller: str | None = None) -> list[str]:
        """Record audits, and reviewers' verdicts on rows that were not served. If it raises, none is recorded.

        They may come late and in any order. A blank is no answer yet, and "?" gives an audit up, as an error.
        Returns a sentence for each thing noticed.

        Args:
            labels: A table with `id` and `success`, or the path of a filled sheet or a Label Studio export.
            labeller: Who or what made these labels, for the statement to say.
        """
        answers = read_answers(labels, items(self._audited, self._promise), others=True)
        return [*record(self, [answers], labeller, correcting=False)]

    @public
    def correct(self, labels: Any, labeller: str | None = None) -> list[str]:
        """Like `tell`, but an answer replaces one that it contradicts. The statement says how many have."""
        answers = read_answers(labels, items(self._audited, self._promise), others=True)
        return [*record(self, [answers], labeller, correcting=True)]

    def statement(self, by_period: bool = False) -> pd.DataFrame:
        """What was delivered, up to the last feed whose audits are all in. It says nothing of later feeds.

        A line for each unit has the outputs `served`, those `audited`, the `errors` found, an estimate of their
        `precision`, and `precision_bound`. With a chance of 1 - delta, every unit's true share of right outputs is
        at least its bound, every time you look and under any drift. `shown` is whether that reaches the `target`.

        Args:
            by_period: Give a line for each `period` and unit. Each period has a chance of 1 - delta of its own.
        """
        return statement_of(self).table(by_period)

    def save_statement(self, path: StrPath) -> None:
        """Write the statement: as a page to sign if `path` ends in .html, and else as JSON for `harness.verify`."""
        if Path(path).suffix.lower() in (".html", ".htm"):
            statement_of(self).report(path)
        else:
            write_json(path, statement_of(self).document)

    def __repr__(self) -> str:
        return f"<Monitor: {len(self.alarms)} alarms in {self._state.rows:,} rows>"

    @property
    def _audited(self) -> Production:
        if self._state.production is None:
            raise _needs_audit("This monitor draws no audits. Start a new one")
        return self._state.production


def state_of(monitor: Monitor) -> State:
    return monitor._state


def promise_of(monitor: Monitor) -> Promise:
    return monitor._promise


def production_of(monitor: Monitor) -> Production:
    return monitor._audited


def statement_of(monitor: Monitor) -> Statement:
    return Statement.of(monitor._audited, monitor._promise)


def record(
    monitor: Monitor, batches: Sequence[Answers], labeller: str | None, correcting: bool
) -> list[Note]:
    """Take in answers that have been read, all or none."""
    state, notes = told(monitor._state, batches, monitor._promise, labeller, correcting)
    warn(notes)
    monitor._state = state
    return notes


def steered_gate(promise: Promise, steering: Steering, thresholds: list[float]) -> Gate:
    units = len(promise.names)
    own = dict(zip(steering.lanes.groups, thresholds[units:], strict=True))
    return steered(promise.gate, thresholds[:units], _STEERED, own)


def _needs_audit(opening: str) -> InputError:
    return InputError(f"{opening} with an audit rate, such as {Key('task.audit', 0.05)}.", kind="needs_audit")


def _production(
    promise: Promise, audit: object, steer: object, seed: int, period: str, time: str | None, patience: int
) -> Production | None:
    if not isinstance(steer, bool):
        raise InputError(f"{Key('task.steer')} is true or false; got {shown(steer)}.", kind="steer_unclear")
    if not isinstance(period, str) or period not in FREQUENCIES:
        raise unknown("period", period, FREQUENCIES)
    if audit is None:
        if steer or time is not None or (period, patience) != ("month", PATIENCE):
            raise _needs_audit("Steering and the statement rest on audits. Start the monitor")
        return None
    settings = whole("seed", seed), whole("task.patience", patience, 1), period, time and str(time)
    return Production(audit_size(audit), *settings, steering=Steering.start(promise) if steer else None)


def _limits(state: State, promise: Promise, has_clusters: bool) -> list[Note]:
    """Why silence may mean nothing, or an alarm less than it should."""
    notes = []
    if not promise.watched.any():
        notes.append(
            Note("serves_nothing", "No unit is certified, so the gate serves nothing and no alarm can fire.")
        )
    elif not state.pooled.served and state.production is None:
        words = "No served row has an outcome in `success` yet, so nothing is known about precision."
        notes.append(Note("no_outcomes", words))
    if state.method == "paper" and state.labelled >= PROBES:
        words = f"The paper's monitor has used its last checkpoint, at {PROBES:,} labelled rows."
        notes.append(Note("last_checkpoint", words, severity=Severity.WARNING))
    if promise.per_cluster and not has_clusters:
        words = (
            "The certificate is per cluster, and these rows name none. The false-alarm level holds only if no two "
            "rows with outcomes share a cluster."
        )
        notes.append(Note("no_clusters", words, severity=Severity.WARNING))
    return notes + ([] if state.production is None else overdue_notes(state.production, promise))
