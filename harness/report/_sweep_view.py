"""The view of a sweep: one table and plot over its jobs, with a link to each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from harness._keys import Key
from harness._notes import Note, Severity
from harness.certificate._guarantee import percent
from harness.plan._spec import Target
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Figure, Link, Table, cell, listing
from harness.report._views import SECOND_TRIES, View, remarks


class Promise(NamedTuple):
    """Of one job's certificate. `low` and `high` bound its coverage with 95% confidence."""

    tau: float
    delta: float
    low: float
    high: float
    units: int
    guaranteed: bool


def view(
    jobs: Sequence[Mapping[str, Any]],
    statuses: Sequence[str],
    pages: Sequence[str],
    failures: Sequence[str],
    facts: Sequence[Mapping[str, str]],
    promises: Sequence[Promise | None],
) -> View:
    """For each job: its record, its status in words, its most readable file, its data and model, and its promise."""
    settings = pd.DataFrame([dict(map(_setting, job["overrides"])) for job in jobs], dtype=object)
    settings = settings.loc[:, settings.nunique(dropna=False) > 1]
    figures = pd.DataFrame([job["headline"] for job in jobs], dtype=object)
    figures.columns = [f"{name} (result)" if name in settings else name for name in figures]
    frame = pd.concat([pd.DataFrame({"job": [job["job"] for job in jobs]}), settings, figures], axis=1)
    frame = _with_promises(frame, promises).assign(status=statuses)
    table, made = _table(frame, pages), [each for each in promises if each]
    spread, pictures = _main_figure(figures, settings)
    lead = f"{statuses.count('ok')} of {len(jobs)} jobs finished without failure.{spread}"
    choosing, advice = _choosing(made)
    notes = list(dict.fromkeys(note for job in jobs for note in job["notes"] if note not in choosing))
    warnings = _unlike_units(made, settings)
    together = {"delta_in_all": math.fsum(each.delta for each in made)} if made else {}
    if failures:
        advice = "Mend the jobs that failed, and run those again."
    return View(
        "Sweep",
        lead,
        [advice],
        mood="alarm" if failures else "neutral",
        about={
            name: listing(list(dict.fromkeys(each[name] for each in facts)), 160) or "not known"
            for name in ("Data", "Model")
        },
        warnings=warnings,
        sections=[
            Section("Jobs", [*failures, table, *pictures]),
            Section("Notes", [*choosing, *notes] or ["None."]),
        ],
        screen=[table, *choosing, *remarks(notes)],
        files={"sweep.csv": frame},
        result={"jobs": jobs, "notes": [*notes, *choosing], "warnings": warnings, **together},
    )


def _main_figure(figures: pd.DataFrame, settings: pd.DataFrame) -> tuple[str, list[Picture]]:
    """How the coverage, or else the first number, varies over the jobs: in words and in a picture."""
    numbers = figures.apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all").astype(float)
    if numbers.empty:
        return "", []
    figure = numbers["coverage" if "coverage" in numbers else numbers.columns[0]]
    caption = f"{figure.name} across the jobs.".capitalize()
    return _spread(figure, settings), [Picture("sweep.png", [_panel(settings, figure)], caption)]


def _with_promises(frame: pd.DataFrame, promises: Sequence[Promise | None]) -> pd.DataFrame:
    """tau and delta before the coverage, unless they were swept and are there already, and its interval after."""
    if "coverage" not in frame or not any(promises):
        return frame
    for name, after in ("tau", 0), ("delta", 0), ("coverage_high", 1), ("coverage_low", 1):
        if name not in frame:
            values = [each and getattr(each, name.removeprefix("coverage_")) for each in promises]
            frame.insert(list(frame).index("coverage") + after, name, values)
    return frame


def _table(frame: pd.DataFrame, pages: Sequence[str]) -> Table:
    shown = frame.assign(
        job=[Link(job, quote(f"{job}/{page}")) for job, page in zip(frame["job"], pages, strict=True)]
    )
    if "coverage_low" in shown:
        ends = zip(shown["coverage_low"], shown.pop("coverage_high"), strict=True)
        shown["coverage_low"] = [
            Figure(f"{low:.3f}-{high:.3f}") if low == low else None for low, high in ends
        ]
        for name in "tau", "delta":
            shown[name] = [Figure(f"{x:g}") if isinstance(x, float) and x == x else x for x in shown[name]]
    if (shown["status"] == "ok").all():
        del shown["status"]
    shown = shown.rename(columns={"coverage_low": "95% interval"})
    return Table(list(shown.columns), shown.to_numpy().tolist())


def _choosing(made: Sequence[Promise]) -> tuple[list[str], str]:
    """Whether one of the certificates may be picked, and what to do next. Their deltas add up."""
    total = math.fsum(each.delta for each in made)
    if len(made) < 2:
        return [], "Open a job's report from report.html."
    together = f"The deltas of these {len(made)} certificates add up to {total:.3g}"
    if not all(each.guaranteed for each in made) or total >= 0.5:
        said = [SECOND_TRIES]
    elif total <= Target().delta + 1e-9:
        chance = percent(round(1 - total, 9))
        keep = f"{together}, so any of them may be kept: with probability {chance}, all hold at once."
        return [keep], "Keep the certificate of the job that you prefer. It needs no fresh labels."
    else:
        chance = percent(round(1 - total, 9))
        said = [
            f"{together}, so one that is picked for its result holds with probability {chance} only.",
            SECOND_TRIES,
        ]
    return said, "Choose a setting from these jobs, then certify it once on fresh labels."


def _unlike_units(made: Sequence[Promise], settings: pd.DataFrame) -> list[Note]:
    units = sorted({each.units for each in made})
    if len(units) < 2 or "units" in settings:
        return []
    said = (
        f"These jobs have {listing(list(map(str, units)))} units. More units promise more and serve less, so their "
        "coverages do not compare like with like. To compare models, give all jobs the same "
    )
    return [
        Note(
            "unlike_units",
            said,
            Key("units"),
            ", or let ",
            Key("task", "cascade"),
            " choose.",
            severity=Severity.WARNING,
        )
    ]


def _setting(override: str) -> tuple[str, str]:
    key, _, value = override.lstrip("+").partition("=")
    return key, value.strip("'\"")


def _spread(figure: pd.Series, settings: pd.DataFrame) -> str:
    def at(job: int) -> str:
        keys = " ".join(f"{key}={value}" for key, value in settings.iloc[job].dropna().items())
        value = float(figure[job])
        text = (
            f"{value:.1%}" if figure.name == "coverage" else cell(int(value) if value.is_integer() else value)
        )
        return f"{text} ({keys or f'job {job}'})"

    if figure.min() == figure.max():
        return ""
    return f" {str(figure.name).capitalize()} runs from {at(figure.idxmin())} to {at(figure.idxmax())}."


def _panel(settings: pd.DataFrame, figure: pd.Series) -> Panel:
    """A figure against the swept key with most values; seeds are averaged, and other keys make lines."""
    if settings.empty:
        settings = pd.DataFrame({"job": range(len(figure))})
    keys = [key for key in settings if key != "seed"] or ["seed"]
    across = max(reversed(keys), key=lambda key: settings[key].nunique())
    x = pd.to_numeric(settings[across], errors="coerce")
    x = settings[across].astype(str) if x.isna().any() else x
    labels = [
        ", ".join(f"{key}={row[key]}" for key in keys if key != across) for _, row in settings.iterrows()
    ]
    lines = []
    for label, values in figure.groupby(pd.Series(labels), sort=False):
        points = values.groupby(x).agg(["mean", "sem"])
        lines.append(Line(label, points.index.tolist(), points["mean"], points["sem"]))
    return Panel(
        "", across, str(figure.name), lines, y_range=(-0.02, 1.02) if figure.name == "coverage" else None
    )
