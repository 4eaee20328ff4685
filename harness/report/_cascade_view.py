"""A cascade: the view of its certificate, behind who answers what and what that costs."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from harness._keys import on_command_line
from harness.cascades._cascade import Cascade, costs_of
from harness.report import _certificate_view
from harness.report._commands import Inputs
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._text import Figure, Table, amount, listing
from harness.report._views import View

_CASCADE, _REVIEW = "this cascade", "reviewing everything"
_SCORE = (
    "The score is the vote's estimate of the chance that the answer is right, and no model's own confidence."
)
_ESTIMATES = (
    "These are estimates from the labelled items, and no part of the guarantee. A model alone is shown as the "
    "certifier would serve it on the same labels; it has no certificate here."
)


class _Way(NamedTuple):
    """One way to handle the traffic: its calls an item, and its cost for a thousand items if there are prices."""

    name: str
    calls: float
    coverage: float
    cost: float | None


def view(cascade: Cascade, in_sweep: bool = False, inputs: Inputs | None = None) -> View:
    plain = _certificate_view.view(cascade.certificate, in_sweep=in_sweep, inputs=inputs)
    models, ways = cascade.table(), _ways(cascade)
    own, priced = ways[0], ways[0].cost is not None
    asked, compared = _asked(cascade, models, priced), _compared(ways, priced)
    verdict, beaten = _verdict(cascade, ways)
    advice = plain.advice
    if not on_command_line() and cascade.coverage:
        advice = ["Serve with .run(functions, item), .decide(outputs) or .explain(outputs)."]
    figures = {"cost_per_1000": own.cost, "calls_per_item": own.calls}
    return replace(
        plain,
        title="Cascade certificate",
        lead=f"{verdict} {plain.lead}",
        advice=advice,
        mood="neutral" if beaten and plain.mood == "good" else plain.mood,
        sections=[
            Section("Who answers", [_how(cascade), asked]),
            Section("Cost" if priced else "Each model alone", [compared, _picture(ways, priced), _ESTIMATES]),
            *plain.sections,
        ],
        values={**plain.values, "score": _SCORE},
        screen=[asked, compared, *plain.screen],
        brief=compared,
        asides=[_ESTIMATES, *plain.asides],
        files={**plain.files, "models.csv": models},
        result={**plain.result, **figures, "order": cascade.models, "models": models.to_dict("records")},
        headline={**plain.headline, **({"cost per 1000": own.cost} if priced else {})},
    )


def _ways(cascade: Cascade) -> list[_Way]:
    """The cascade, then each other model alone with the best first, and then no model at all."""
    costs, coverage = costs_of(cascade), cascade.coverage
    name = _CASCADE if len(cascade.models) > 1 else f"{cascade.models[0]} alone"
    own = _Way(name, sum(x.asked for x in costs.shares), coverage, costs.per_thousand(costs.paid, coverage))
    alone = [
        _Way(f"{each.model} alone", 1.0, each.alone, costs.per_thousand(each.price, each.alone))
        for each in costs.shares
        if each.alone is not None and (each.model,) != cascade.models
    ]
    alone.sort(key=lambda way: -way.coverage if way.cost is None else way.cost)
    return [own, *alone, *([] if own.cost is None else [_Way(_REVIEW, 0.0, 0.0, costs.per_thousand(0, 0))])]


def _verdict(cascade: Cascade, ways: list[_Way]) -> tuple[str, bool]:
    """The conclusion, and whether some other way does better."""
    own, *others = ways
    rival = min(others, key=lambda way: -way.coverage if way.cost is None else way.cost, default=None)
    beaten = rival and (rival.coverage > own.coverage if own.cost is None else (rival.cost or 0) < own.cost)
    first, *rest = cascade.models
    if rest:
        said = f"Ask {first}, then if need be {listing(rest, 120)}."
    elif beaten or len(costs_of(cascade).shares) == 1 or not own.coverage:
        said = f"Ask {first} alone."
    else:
        said = f"One model alone is best: {first}. No other adds enough to be worth asking."
    if rival is None:
        return said, False
    if own.cost is None:
        said += f" The best {'other ' * (not rest)}model, {rival.name}, would serve {rival.coverage:.1%}."
    else:
        said += (
            f" A thousand items cost {amount(own.cost)}, against {amount(rival.cost or 0)} for {rival.name}."
        )
    if beaten and rival.name == _REVIEW:
        said += " At this cost of a review, no model is worth asking."
    elif beaten:
        said += f" On these labels, {rival.name} does better; to use it, certify it on fresh ones."
    return said, bool(beaten)


def _how(cascade: Cascade) -> str:
    if len(cascade.models) == 1:
        return "The order and the score were chosen on the planning items, and tested on the others."
    return (
        "After each model, those asked so far vote. The cascade stops when the likeliest answer is sure enough, or "
        "too unsure for another call to pay. Where models agree, the answer is counted for the most accurate of "
        "them. All this was chosen on the planning items, and tested on the others."
    )


def _asked(cascade: Cascade, models: pd.DataFrame, priced: bool) -> Table:
    rows = [
        [
            listing([line.model], 60),
            *[Figure(amount(1000 * line.price))] * priced,
            _share(line.asked),
            _share(line.answers),
        ]
        for line in models.head(len(cascade.models)).itertuples()
    ]
    return Table(["model, in order", *["price of 1,000"] * priced, "asked", "answers"], rows)


def _compared(ways: list[_Way], priced: bool) -> Table:
    rows = [
        [
            listing([way.name], 60),
            Figure(f"{way.calls:.2f}"),
            _share(way.coverage),
            *[Figure(amount(way.cost or 0))] * priced,
        ]
        for way in ways
    ]
    return Table(["way", "calls an item", "coverage", *["cost of 1,000 items"] * priced], rows)


def _picture(ways: list[_Way], priced: bool) -> Picture:
    heights = [way.calls if way.cost is None else way.cost for way in ways]
    lines = [Line(way.name, [way.coverage], [height]) for way, height in zip(ways, heights, strict=True)]
    top = 1.08 * max(heights)
    what = "cost of 1,000 items" if priced else "calls an item"
    panel = Panel("", "coverage", what, lines, y_range=(0, top), ring=(ways[0].coverage, heights[0]))
    caption = f"The {what} against the share served. Lower and further right is better."
    return Picture("cost.png", [panel], f"{caption} The ring marks what is certified.")


def _share(value: float) -> Figure:
    return Figure(f"{value:.1%}")
