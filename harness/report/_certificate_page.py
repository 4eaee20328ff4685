"""report.html for a certificate: the page for the person who signs off."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from harness.certificate._certificate import Certificate, Unit, record_of
from harness.certificate._diagnosis import Diagnosis
from harness.certificate._guarantee import percent
from harness.plan._plan import PlannedUnit
from harness.report._risk_chart import chart
from harness.report._text import Figure, Table, cell, listing, natural, threshold_text

_MOST_GROUPS = 1000
# A longer table is folded after so many lines.
_IN_SIGHT = 10
_WHY = ["Unit", "Rows", "Why", "What would change it"]
_MOST_ABSTAINING = 40
_MOST_LISTED = 12
# The characters of a unit's groups that leave room for its figures in 80 columns.
GROUPS_ON_SCREEN = 36


def groups_text(unit: PlannedUnit, width: int = 44) -> str:
    unlisted = "unlisted groups" if unit.takes_unlisted else ""
    return " + ".join(filter(None, [listing(sorted(unit.groups, key=natural), width), unlisted])) or "(none)"


def page_values(
    certificate: Certificate, diagnoses: Sequence[Diagnosis | None], groups: pd.DataFrame, in_sweep: bool
) -> dict[str, Any]:
    """What certificate.html.jinja shows."""
    record, units = record_of(certificate), certificate.units
    sizes, (low, high) = record.counts.served.max(axis=1).tolist(), certificate.coverage_interval
    certified = sum(unit.certified for unit in units)
    abstaining = [(unit, why) for unit, why in zip(units, diagnoses, strict=True) if why]
    abstaining.sort(key=lambda pair: -pair[1].rows)
    # A long tail of small units would bury the rest, so they are only named, by reason.
    brief = {unit.name: why.words for unit, why in abstaining[_MOST_ABSTAINING:]}
    listed = [each for each in zip(units, record.plan.units, sizes, strict=True) if each[0].name not in brief]
    listed.sort(key=lambda each: natural(each[0].name))
    if len(listed) > _IN_SIGHT:
        listed.sort(key=lambda each: (not each[0].certified, each[0].precision_bound or -each[2]))
    lines = [
        {
            "unit": unit,
            "groups": groups_text(planned),
            "numbers": map(
                cell, [threshold_text(unit.threshold), size, unit.served, unit.errors, unit.precision_bound]
            ),
            "target": percent(unit.tau or 0),
            "bar": _bar(unit),
        }
        for unit, planned, size in listed
    ]
    explained = [[unit.name, why.rows, why.why, why.remedy] for unit, why in abstaining[:_MOST_ABSTAINING]]
    # The weakest group is the one whose precision is most surely low. Those that serve nothing come last.
    weakest = groups.sort_values(["below_target", "precision_high", "rows"], ascending=[False, True, False])
    return {
        "assumptions": _assumptions(certificate, in_sweep),
        "figures": [
            (
                f"{certificate.coverage:.1%}",
                "of traffic served" + f" ({low:.1%} to {high:.1%})" * bool(certified),
            ),
            (f"{certified:,} of {len(units):,}", "units certified"),
            (f"{certificate.effective_units:.1f}", "effective units"),
            (f"{record.rows['plan'] + record.rows['certify']:,}", "labels used"),
        ],
        "lines": lines,
        "in_sight": _IN_SIGHT,
        "campaign": record.evidence.grows_by == "campaign",
        "abstaining": _abstaining(certificate),
        "diagnoses": Table(_WHY, explained[:_IN_SIGHT]),
        "other_diagnoses": Table(_WHY, explained[_IN_SIGHT:]),
        "brief": {
            words: [unit.name for unit in units if brief.get(unit.name) == words]
            for words in sorted(set(brief.values()))
        },
        "chart": chart(record),
        "groups": _groups(weakest[:_IN_SIGHT]),
        "other_groups": _groups(weakest[_IN_SIGHT:_MOST_GROUPS]),
        "more_groups": max(len(groups) - _MOST_GROUPS, 0),
        "members": [
            (unit.name, ", ".join(sorted(unit.groups, key=natural)))
            for unit in units
            if listing(unit.groups) != ", ".join(unit.groups)
        ],
        "provenance": _provenance(certificate),
    }


def _groups(groups: pd.DataFrame) -> Table:
    return Table(
        ["Group", "Unit", "Traffic", "Served", "Errors", "Precision", "95% interval", "Below target"],
        [
            [
                line["group"],
                line["unit"],
                *(
                    [Figure(f"{line['traffic']:.2%}"), int(line["served"]), int(line["errors"])]
                    if pd.notna(line["rows"])
                    else [None] * 3
                ),
                line["precision"],
                Figure(f"{line['precision_low']:.3f} to {line['precision_high']:.3f}")
                if line["served"] > 0
                else None,
                "yes" if line["below_target"] else "",
            ]
            for line in groups.to_dict("records")
        ],
    )


def _assumptions(certificate: Certificate, in_sweep: bool) -> list[str]:
    record = record_of(certificate)
    whose = "labelled" if record.evidence.traffic is None else "pool's"
    return [
        f"The {whose} {record.per}s are independent draws, none of which trained the model, and the gate "
        f"will see {record.population}. If the model or its traffic changes, the guarantee lapses.",
        "The labels are right, and the group and the signals are known at the moment of serving.",
        "This is one job of a sweep. Its guarantee holds only if it was chosen without looking at the results, "
        "or if delta was divided by the number of jobs."
        if in_sweep
        else "The settings were chosen before any result from these labels was seen.",
        f"The chance that the labels were unlucky enough to certify any unit wrongly is at most "
        f"{percent(certificate.delta)}.",
        "The promise is about each unit's served traffic as a whole: not about one output, nor about one "
        "group inside a unit of several.",
    ]


def _abstaining(certificate: Certificate) -> str:
    sizes, total = record_of(certificate).traffic[:, -1].tolist(), max(record_of(certificate).traffic_rows, 1)
    closed = (
        sum(size for unit, size in zip(certificate.units, sizes, strict=True) if not unit.certified) / total
    )
    outside = 1 - sum(sizes) / total
    below = max(1 - certificate.coverage - closed - outside, 0)
    return (
        f"Of all traffic, {below:.1%} scores below its unit's threshold, {closed:.1%} is in units that are not "
        f"certified, and {outside:.1%} has no unit or no usable signal."
    )


def _bar(unit: Unit) -> list[float] | None:
    if unit.precision_bound is None:
        return None
    tau = unit.tau or 0
    ends = unit.precision_bound, max(1 - unit.errors / unit.served, tau)
    return [round(20 + 126 * (precision - tau) / (1 - tau), 1) for precision in ends]


def _provenance(certificate: Certificate) -> Table:
    record = record_of(certificate)
    source = record.source
    facts = {
        "data hash (SHA-256)": source["data_hash"],
        "rows": {role: size for role, size in record.rows.items() if size},
        "seed": source["seed"],
        **source["config"],
        **{f"trace: {key}": value for key, value in source["provenance"].items()},
    }
    return Table(
        ["What", "Value"],
        [[key, _brief(value)] for key, value in facts.items() if value not in (None, {}, [])],
    )


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key}: {_brief(item)}" for key, item in value.items() if item is not None)
    elif isinstance(value, list):
        text = listing([_brief(item) for item in value], 80 if len(value) > _MOST_LISTED else 400)
    else:
        text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= 400 else text[:400] + "... (in full in certificate.json)"
