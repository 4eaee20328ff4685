"""A certificate as tables: a line a unit, and a line a group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness.certificate._diagnosis import diagnose
from harness.certificate._record import Record
from harness.stats._binomial import binomial_cdf, interval

# The chance of naming any group as below its target when none is.
_WEAK_LEVEL = 0.05


def unit_table(record: Record, units: Sequence[Any]) -> pd.DataFrame:
    rows, share = record.counts.served.max(axis=1), record.traffic_served / max(record.traffic_rows, 1)
    lines = [
        {
            "unit": unit.name,
            "groups": list(unit.groups),
            "tau": unit.tau,
            "certified": unit.certified,
            "threshold": unit.threshold,
            "rows": rows[index],
            "served": unit.served,
            "errors": unit.errors,
            "precision_bound": unit.precision_bound,
            "coverage": share[index],
            "reason": why and why.reason,
            "more_labels": why and why.more_labels_overall,
            "advice": why and f"{why.why}; {why.remedy}",
        }
        for index, (unit, why) in enumerate(zip(units, diagnose(record), strict=True))
    ]
    frame = pd.DataFrame(lines).astype({"threshold": float, "precision_bound": float, "more_labels": "Int64"})
    if record.plan.recall:
        missed, right = (record.at_ends(table) for table in record.counts.missed())
        frame.insert(9, "recall", np.where(right > 0, 1 - missed / np.maximum(right, 1), np.nan))
    return frame


def group_table(record: Record) -> pd.DataFrame:
    plan, census = record.plan, record.census
    listed = [group for unit in plan.units for group in unit.groups]
    if census is None:
        # Format 1 has counts by unit only, which are a group's where it is alone in its unit.
        alone = np.array([len(unit.groups) == 1 and not unit.takes_unlisted for unit in plan.units])
        names, tables = (
            listed,
            (record.traffic[:, -1], record.traffic_served, record.at_ends(record.counts.errors)),
        )
        rows, served, errors = (np.where(alone, table, np.nan)[plan.units_of(names)[:-1]] for table in tables)
    else:
        names = list(dict.fromkeys([*census.names, *listed]))
        rows, served, errors = (
            np.pad(table, (0, len(names) - table.size))
            for table in (census.rows, *census.served(plan, record.ends))
        )
    unit = plan.units_of(names)[:-1]
    tau = np.array([*(each.tau or record.tau for each in plan.units), np.nan])[unit]
    seen = served > 0
    low, high = (np.where(seen, end, np.nan) for end in interval(served - errors, served))
    chance = binomial_cdf(served - errors, served, np.nan_to_num(tau))
    frame = pd.DataFrame(
        {
            "group": names,
            "unit": np.array([*(each.name for each in plan.units), None], dtype=object)[unit],
            "tau": tau,
            "certified": np.append(record.ends >= 0, False)[unit],
            "traffic": rows / max(record.traffic_rows, 1),
            "rows": rows,
            "served": served,
            "errors": errors,
            "precision": np.where(seen, 1 - errors / np.maximum(served, 1), np.nan),
            "precision_low": low,
            "precision_high": high,
            "below_target": seen & (chance <= _WEAK_LEVEL / max(seen.sum(), 1)),
        }
    )
    order = np.lexsort((np.array(names), np.where(unit < 0, len(plan.units), unit)))
    frame = frame.iloc[order].reset_index(drop=True)
    frame.attrs["note"] = "A description of the labelled rows, not a promise. The intervals are at 95%."
    return frame
