"""What explains an alarm: how the gate did over time, in which groups it erred, and on which rows."""

from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness.gate._gate import decided
from harness.monitor._feeding import logged_as_served
from harness.monitor._history import ERRORS, OUTCOMES, ROWS, SERVED
from harness.monitor._promise import Promise
from harness.monitor._state import State
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Table, shortened
from harness.sheets._values import WRONG
from harness.trace._values import outcomes

# A point of the plot should rest on about so many outcomes, or it shows little but noise.
_OUTCOMES_A_POINT = 100
_MOST_UNITS, _MOST_GROUPS = 3, 20


def alarm_mark(state: State) -> tuple[int, str] | None:
    return next(((alarm.position, f"alarm after {alarm.position:,} rows") for alarm in state.alarms), None)


def over_time(state: State, promise: Promise) -> list[Picture]:
    """For all units together, and for those that have had an alarm."""
    counts, stride = state.history.counts, state.history.stride
    if len(counts) < 2:
        return []
    named = dict.fromkeys(alarm.unit for alarm in state.alarms if alarm.unit and len(promise.names) > 1)
    series = {"all units": counts.sum(axis=1)}
    series |= {name: counts[:, promise.names.index(name)] for name in list(named)[:_MOST_UNITS]}
    middles = (
        np.arange(len(counts)) * stride + np.minimum(np.arange(1, len(counts) + 1) * stride, state.rows)
    ) // 2
    precision, share = [], []
    for name, own in series.items():
        points = int(np.clip(own[:, OUTCOMES].sum() // _OUTCOMES_A_POINT, 4, 32))
        starts = np.unique(np.arange(points) * len(own) // points)
        summed = pd.DataFrame(np.add.reduceat(own, starts))
        at = np.add.reduceat(middles, starts) // np.diff(starts, append=len(own))
        # The latest stretch may have few outcomes yet, and would show a precision of 1.
        checked = summed[OUTCOMES].where(summed[OUTCOMES] >= summed[OUTCOMES].mean() / 4)
        precision.append(Line(name, at, 1 - summed[ERRORS] / checked))
        share.append(Line(name, middles, pd.Series(own[:, SERVED]) / pd.Series(own[:, ROWS])))
    target, mark = min(promise.targets), alarm_mark(state)
    panels = [
        Panel("", "rows fed", "precision of checked rows", precision, target=target, mark=mark),
        Panel("", "rows fed", "share served", share, y_range=(0, 1.02), mark=mark),
    ]
    caption = (
        "Precision and the share served over time. The dashes are the "
        f"{'lowest ' * (len(set(promise.targets)) > 1)}target. An outcome is plotted where its row was served."
    )
    return [Picture("history.png", panels, caption)]


def where_errors_are(state: State, promise: Promise) -> list[Table]:
    """The groups, by how many errors they have had beyond what their unit's target allows."""
    (checked, errors), (latest, wrong) = state.history.by_group.T, state.history.latest_by_group.T
    sizes = [len(unit.groups) for unit in promise.certificate.units]
    alphas = np.append(np.repeat(promise.alphas, sizes), promise.alphas.max())
    units, names = [*np.repeat(promise.names, sizes).tolist(), None], [*promise.groups, "(not listed)"]
    excess = np.maximum(errors - alphas * checked, wrong - alphas * latest)
    order = [at for at in np.argsort(-excess, kind="stable").tolist() if errors[at]][:_MOST_GROUPS]
    rows = [
        [
            names[at],
            units[at],
            int(checked[at]),
            int(errors[at]),
            float(1 - errors[at] / checked[at]),
            float(1 - wrong[at] / latest[at]) if latest[at] else None,
        ]
        for at in order
    ]
    title = "Where the errors are"
    return [
        Table(
            ["group", "unit", "outcomes", "errors", "precision", f"in the latest {latest.sum():,}"],
            rows,
            title,
            ranked=True,
        )
    ] * bool(rows)


def served_errors(state: State, promise: Promise, errors_in: Any, most: int) -> Table:
    """The latest, with all their columns: those that audits found if `errors_in` is True, or else those in it."""
    if errors_in is True and state.production is not None:
        audits = state.production.audits
        frame = audits.rows[audits.drawn["value"] == WRONG]
    elif isinstance(errors_in, bool) or "success" not in (made := decided(promise.gate, errors_in)).frame:
        raise InputError(
            "To show served errors, give rows that have their outcomes.", kind="errors_need_outcomes"
        )
    elif (served := logged_as_served(made.frame)) is None and promise.steered:
        raise InputError(
            "The gate has moved, so these rows need a `served` column. Or give True, for the audits' errors.",
            kind="errors_need_served",
        )
    else:
        wrong = (made.served if served is None else served) & (outcomes(made.frame["success"]) == 0)
        frame = made.frame[wrong].drop(columns="success")
    frame = frame[::-1][:most]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    lines = [[str(row), *map(shortened, line)] for row, line in zip(frame.index, cells, strict=True)]
    return Table(["row", *map(str, frame.columns)], lines)
