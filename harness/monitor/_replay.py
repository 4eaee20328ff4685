"""`harness.replay`: steering, tried on traffic whose outcomes are all known."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from harness._checks import whole
from harness._errors import InputError, shown
from harness._keys import Key, public
from harness._notes import warn
from harness._result import Result
from harness._types import Bools, Ints
from harness.cascades._cascade import is_cascade
from harness.certificate._certificate import Certificate
from harness.gate._decided import Decided
from harness.gate._fit import check_model
from harness.gate._gate import decided
from harness.monitor._audits import audit_size, coins, rates
from harness.monitor._ids import audit_marks
from harness.monitor._ledger import Ledger, cells
from harness.monitor._periods import NO_PERIOD
from harness.monitor._promise import Promise
from harness.monitor._steering import Steering
from harness.trace._columns import column
from harness.trace._identity import id_marks, refuse_repeated_ids
from harness.trace._values import outcomes

_FEWEST_ROWS, _USUAL_FEEDS, _STRETCHES = 100, 200, 30


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """What `harness.replay` found.

    Attributes:
        fixed: For each row, whether the certificate's gate serves it.
        steered: Whether the steered gate would have.
        audited: Whether it would have been drawn for audit.
        settings: The `feed`, `audit`, `late`, `verdicts` and `seed` that were used.
    """

    _view = "replay"
    fixed: Bools
    steered: Bools
    audited: Bools
    settings: dict[str, Any]
    _promise: Promise = field(repr=False)
    _unit: Ints = field(repr=False)
    _wrong: Bools = field(repr=False)
    _ledger: Ledger = field(repr=False)

    def table(self) -> pd.DataFrame:
        """A line for each unit under each `gate`, "fixed" and "steered".

        It has the outputs `served`, their `share` of the unit's rows, their true `errors` and `precision`, and
        whether that `kept` the `target`. `precision_bound` is what the steered gate's statement would have said.
        """
        promise, units = self._promise, len(self._promise.names)
        stated = [line for line in self._ledger.lines(units, promise.certificate.delta) if line.unit >= 0]
        bounds = [1 - x.most_errors / x.total("served") if x.cells.size else np.nan for x in stated]
        frames = []
        for gate, served, bound in (("fixed", self.fixed, np.nan), ("steered", self.steered, bounds)):
            frame = self._counts(self._unit, units, served)
            kept = frame["errors"] <= frame["served"] * promise.alphas + 1e-9
            named = pd.DataFrame({"unit": promise.names, "gate": gate}).join(frame)
            frames.append(named.assign(target=promise.targets, kept=kept, precision_bound=bound))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def timeline(self, stretches: int = _STRETCHES) -> pd.DataFrame:
        """The same counts for all units together, in equal stretches of the history. Each ends after `rows` rows."""
        count = min(whole("stretches", stretches, 1), self._unit.size)
        stretch = np.arange(self._unit.size) * count // self._unit.size
        ends = np.bincount(stretch).cumsum()
        frames = (
            pd.DataFrame({"gate": gate, "rows": ends}).join(self._counts(stretch, count, served))
            for gate, served in (("fixed", self.fixed), ("steered", self.steered))
        )
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        return f"<Replay of {self.fixed.size:,} rows, of which steering serves {self.steered.sum():,}>"

    def _counts(self, part: Ints, parts: int, served: Bools) -> pd.DataFrame:
        rows, outputs, errors = (
            pd.Series(np.bincount(part[which], minlength=parts))
            for which in (part >= 0, served, served & self._wrong)
        )
        return pd.DataFrame(
            {"served": outputs, "share": outputs / rows, "errors": errors, "precision": 1 - errors / outputs}
        )


def replayed_promise(found: Replay) -> Promise:
    return found._promise


@public
def replay(
    certificate: Certificate,
    history: Any,
    *,
    audit: float = 0.1,
    feed: int | None = None,
    late: int = 0,
    verdicts: bool = True,
    seed: int = 0,
) -> Replay:
    """Show what a steering `Monitor` would have served of past traffic, beside the certificate's own gate.

    Steering sees only the labels that it would have had. The rest are used to score it.

    Args:
        certificate: The certificate to start from. Its own labelled rows do not belong in the history.
        history: Traffic in time order, with `success` in every row.
        audit: As for `Monitor`.
        feed: The rows between two changes of the gate. By default a two-hundredth of them, and at least 100.
        late: By how many feeds the labels are late. With 0, a feed's labels are in before the next is served.
        verdicts: Whether reviewers' verdicts on the rows that were not served come back too.
        seed: As for `Monitor`.
    """
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"A replay needs a Certificate, as from Certificate.load; got {shown(certificate)}.",
            kind="not_a_certificate",
        )
    if is_cascade(certificate):
        raise InputError(
            "A cascade cannot be steered yet, so there is nothing to replay.", kind="not_with_cascade"
        )
    promise = Promise(certificate, steered=True)
    made = decided(promise.gate, history)
    warn(check_model(promise.standing, None, made.trace.provenance))
    wrong = _wrong(made.frame)
    settings: dict[str, Any] = {
        "feed": max(wrong.size // _USUAL_FEEDS, _FEWEST_ROWS)
        if feed is None
        else whole("task.feed", feed, 1),
        "audit": audit_size(audit),
        "late": whole("task.late", late),
        "verdicts": bool(verdicts),
        "seed": whole("seed", seed),
    }
    served, audited, ledger = _steered(promise, made, wrong, **settings)
    return Replay(made.served, served, audited, settings, promise, made.unit, wrong, ledger)


def _wrong(frame: pd.DataFrame) -> Bools:
    outcome = outcomes(column(frame, "success")) if "success" in frame else np.full(len(frame), np.nan)
    if not outcome.size or np.isnan(outcome).any():
        where = (
            f"Row {frame.index[np.isnan(outcome).argmax()]} has no outcome"
            if outcome.size
            else "There are no rows"
        )
        raise InputError(
            f"{where}. A replay needs `success` in every row, to score whatever steering would have served. Use a "
            f"stretch in which all were checked, or follow live traffic with {Key('task', 'monitor', 'Monitor')}.",
            kind="history_unlabelled",
        )
    return outcome == 0


def _steered(
    promise: Promise,
    made: Decided,
    wrong: Bools,
    feed: int,
    audit: float,
    late: int,
    verdicts: bool,
    seed: int,
) -> tuple[Bools, Bools, Ledger]:
    """What a monitor does with feeds and their labels, without the work of finding rows by their ids."""
    ids = made.frame["id"] if "id" in made.frame else pd.Series(np.arange(wrong.size))
    refuse_repeated_ids(ids)
    coin = coins(audit_marks(id_marks(ids), made), seed, promise.standing.certificate)
    steering, units, delta = Steering.start(promise), len(promise.names), promise.certificate.delta
    lane, bins = steering.lanes.of(made.names, made.group, made.unit, made.score)
    served, audited = np.zeros((2, wrong.size), dtype=bool)
    chance, rate = np.zeros((2, wrong.size))
    ledger, due, waiting = Ledger(), deque[Ints](), np.zeros(units, dtype=np.int64)
    for rows in np.split(np.arange(wrong.size), range(feed, wrong.size, feed)):
        served[rows] = made.score[rows] >= np.append(steering.thresholds(), np.inf)[lane[rows]]
        unit = made.unit[rows][served[rows]]
        by_unit = rates(audit, np.bincount(unit, minlength=units + 1))
        ledger = ledger.serving(0, np.full(unit.size, NO_PERIOD), unit, by_unit, promise.alphas, delta)
        steering, chance[rows] = steering.fed(lane[rows], bins[rows], served[rows], by_unit)
        rate[rows] = by_unit[made.unit[rows]]
        audited[rows] = served[rows] & (coin[rows] < rate[rows])
        waiting += np.bincount(made.unit[rows[audited[rows]]], minlength=units)
        due.append(rows[audited[rows] | (verdicts & ~served[rows] & (lane[rows] >= 0))])
        if len(due) > late and (back := due.popleft()).size:
            checked = back[audited[back]]
            waiting -= np.bincount(made.unit[checked], minlength=units)
            steering = steering.answered(lane[checked], (wrong[checked] - chance[checked]) / rate[checked])
            steering = steering.told(lane[back], bins[back], wrong[back], audited[back])
            steering = steering.moved(waiting > 0, delta)
    found = {"unit": made.unit[audited], "rate": rate[audited], "errors": wrong[audited]}
    answers = cells(int(audited.sum()), period=NO_PERIOD, audited=1, **found)
    return served, audited, ledger.filed(answers, np.zeros(0, dtype=int))
