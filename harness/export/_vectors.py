"""Test vectors: requests that try each part of a gate, with its decisions, for a port to another language."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import cycle, islice
from typing import Any

import numpy as np

from harness._files import plain
from harness.export._spec import Spec
from harness.gate._gate import Gate, parts_of
from harness.gate._scale import Scale
from harness.score._model import Term
from harness.trace._probabilities import Recipe

_MOST_GROUPS = 1000
_UNLISTED = ("a new group", "caf\u00e9 \u732b \U0001f600", "__proto__", 'it\'s "new" --\n', " ", None)
_ODD = (None, "high", -0.5, 0, 0.5, 1, 1.000001, 1.5, 57.7, 100, 1e9)
# So near to a threshold that a rounded one fails, and far enough for any runtime's exp and log.
_NEAR = 1e-9


def vectors(gate: Gate) -> str:
    """JSON Lines, each with a `request` and its `serve`, `unit`, `reason` and `score`. The same every time."""
    lines = ({"request": request, **asdict(gate.decide(request))} for request in _requests(gate))
    return "".join(json.dumps(plain(line)) + "\n" for line in lines)


def _requests(gate: Gate) -> Iterator[dict[str, Any]]:
    spec, rng = Spec.of(parts_of(gate)), np.random.default_rng(0)
    terms, listed = spec.score.terms, list(spec.groups)[:_MOST_GROUPS]
    factor = 1 if spec.scale is Scale.AS_IS else 100

    def request(group: str | None, values: Any) -> dict[str, Any]:
        cells = {term.signal: float(value) for term, value in zip(terms, values, strict=True)}
        return {"group": group} | {
            name: x * factor if name == "confidence" else x for name, x in cells.items()
        }

    # From the lowest score to the highest.
    ends = np.array([_span(term)[:: -1 if term.weight < 0 else 1] for term in terms]).reshape(-1, 2).T
    groups = [*listed, *_UNLISTED, *(f"new {at}" for at in range(min(3 * len(spec.unlisted), _MOST_GROUPS)))]
    for group in groups:

        def along(share: float, group: str | None = group) -> dict[str, Any]:
            return request(group, ends[0] + share * (ends[1] - ends[0]))

        low, high = 0.0, 1.0
        if gate.decide(along(high)) and not gate.decide(along(low)):
            while high - low > _NEAR / 10:
                middle = (low + high) / 2
                low, high = (low, middle) if gate.decide(along(middle)) else (middle, high)
        yield from (along(max(low - _NEAR, 0)), along(min(high + _NEAR, 1)))
    for group in islice(cycle(groups), 100):
        yield request(group, rng.uniform(ends.min(axis=0), ends.max(axis=0)).round(3))
    best = request(groups[0], ends[1])
    yield from (best | {term.signal: odd} for term in terms for odd in _ODD)
    if recipe := spec.reading.probabilities:
        yield from _with_probabilities(spec, recipe, groups, rng)


def _span(term: Term) -> tuple[float, float]:
    """The values of a signal that are worth trying."""
    low, high = (0.0, 1.0) if term.probability else (-1e3, 1e3)
    return (
        (max(term.low, low), min(term.high, high))
        if term.high > 1e70 or term.probability
        else (term.low, term.high)
    )


def _with_probabilities(
    spec: Spec, recipe: Recipe, groups: list[str | None], rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    width, header = len(recipe.classes), spec.reading.columns.get
    for at in range(40):
        top = 1 - 10 ** rng.uniform(-4, math.log10(0.7))
        p = (1 - top) * rng.dirichlet(np.ones(width))
        p[taken := int(rng.integers(width))] += top
        request: dict[str, Any] = {"probabilities": (np.log(p) + at if recipe.logits else p).tolist()}
        if spec.reading.grouping == "own":
            request[header("group") or "group"] = groups[at % len(groups)]
        if recipe.prediction in ("own", "unnamed"):
            request[header("prediction") or "prediction"] = recipe.classes[taken if at % 4 else 0]
        others = (term for term in spec.score.terms if term.signal not in ("confidence", "margin", "entropy"))
        yield request | {term.signal: rng.uniform(*_span(term)) for term in others}
