"""Steering beside the fixed gate, on labelled history."""

import pandas as pd

from harness._keys import Key, together
from harness.monitor._replay import Replay, replayed_promise
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Table, counted
from harness.report._views import View, about

_MISSED = (
    "Steering did not deliver the target here. Before you rely on it, replay with smaller feeds, quicker labels or "
    "more audits, or from a certificate with a higher tau."
)


def view(found: Replay, data: str | None = None) -> View:
    promise, units, timeline, settings = (
        replayed_promise(found),
        found.table(),
        found.timeline(),
        found.settings,
    )
    fixed, steered = (
        _totals(units[units["gate"] == gate], found.fixed.size) for gate in ("fixed", "steered")
    )
    table = Table.of(units.drop(columns="errors").rename(columns={"precision_bound": "stated"}), keys=2)
    late = f"{counted(settings['late'], 'feed')} late" if settings["late"] else "before the next feed"
    how = (
        f"The gate moved after each feed of {settings['feed']:,} rows. "
        f"It had {counted(int(found.audited.sum()), 'audit')}"
        f"{', and verdicts on all the rows that it did not serve' * settings['verdicts']}, {late}. Precision is "
        'counted from all the outcomes, and "stated" is the bound that the audits alone would have given. A replay '
        "describes this history, and promises nothing of later traffic."
    )
    kept = steered["share"] and steered["kept"] == steered["units"]
    start = together(Key("task", "monitor", "Monitor(certificate)"))
    keys = together(Key("task.audit", settings["audit"]), Key("task.steer", True))
    headline = {
        f"{gate}_{name}": own[name]
        for gate, own in (("fixed", fixed), ("steered", steered))
        for name in ("share", "precision")
    }
    return View(
        "Replay",
        f"Steering would have {_said(steered)}. The fixed gate {_said(fixed)}.",
        [f"To steer live traffic, use {start} with {keys}" if kept else _MISSED],
        "good" if kept else "neutral",
        {"History": data or "passed in Python", "Certified on": about(promise.provenance)["Data"]},
        sections=[
            Section("Over time", [_picture(timeline, min(promise.targets))]),
            Section("By unit", [table, how]),
        ],
        screen=[table, how],
        brief=table,
        asides=[how],
        files={"replay.csv": units, "timeline.csv": timeline},
        result={
            "rows": found.fixed.size,
            **settings,
            "fixed": fixed,
            "steered": steered,
            "units": units.to_dict("records"),
        },
        headline=headline,
    )


def _picture(timeline: pd.DataFrame, target: float) -> Picture:
    """Precision is summed from the start: that is what steering aims at, and a stretch may serve only a few rows."""
    right, served = [], []
    for gate, own in timeline.groupby("gate"):
        right.append(Line(str(gate), own["rows"], 1 - own["errors"].cumsum() / own["served"].cumsum()))
        served.append(Line(str(gate), own["rows"], own["share"]))
    panels = [
        Panel("", "rows", "precision so far", right, target=target),
        Panel("", "rows", "share served at the time", served, y_range=(0, 1.02)),
    ]
    return Picture("replay.png", panels, "All units together. The dashes are the lowest target.")


def _totals(units: pd.DataFrame, rows: int) -> dict[str, float]:
    served, serving = int(units["served"].sum()), units[units["served"] > 0]
    precision = 1 - int(units["errors"].sum()) / served if served else float("nan")
    return {
        "share": served / rows,
        "precision": precision,
        "kept": int(serving["kept"].sum()),
        "units": len(serving),
    }


def _said(totals: dict[str, float]) -> str:
    if not totals["share"]:
        return "served nothing"
    return (
        f"served {totals['share']:.1%} of the rows at a precision of {totals['precision']:.1%}, and kept the target in "
        f"{totals['kept']:,} of {counted(int(totals['units']), 'unit')}"
    )
