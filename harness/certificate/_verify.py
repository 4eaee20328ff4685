"""Rechecking a certificate's claims against its own numbers."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from harness._errors import shown
from harness.certificate._format import digest
from harness.certificate._problem import Problem
from harness.certificate._recheck import campaign_ratio, first_rank, fixed_ratio, later_ratio, lower_tail

Document = Mapping[str, Any]
# A tail this near its level, relatively, may fall on either side: lgamma is no better at 10^8 rows.
_ROUNDING = 1e-6


def problems(document: Document) -> list[Problem]:
    """Every claim that the certificate's own numbers do not bear out."""
    units, grid, found = document["units"], document["grid"], []
    spent = math.fsum(
        (unit["level"] + unit.get("recall_level", 0)) * (1 + document.get("reserve", 0))
        + unit.get("second_level", 0)
        for unit in units
    )
    if spent > document["delta"] * (1 + 1e-12):
        found.append(f"The levels sum to {spent:g}, which is more than delta={document['delta']:g}.")
    if any(higher <= lower for higher, lower in pairwise(grid)):
        found.append("The thresholds do not fall.")
    listed = Counter(group for unit in units for group in unit["groups"])
    found += [
        f"The group {shown(group)} is in {times} units." for group, times in listed.items() if times > 1
    ]
    if len({unit["name"] for unit in units}) < len(units):
        found.append("Two units share a name.")
    if sum(max(unit["counts"]["served"], default=0) for unit in units) > document["rows"]["certify"]:
        found.append("The units count more rows than certification had.")
    found += [*_shape_problems(document), *_target_problems(document)]
    for unit in units:
        found += [Problem(text, unit["name"]) for text in _unit_problems(unit, document)]
    if digest(document) != document["digest"]:
        found.append("The digest does not match: the file was changed after it was written.")
    return [each if isinstance(each, Problem) else Problem(each) for each in found]


def _shape_problems(document: Document) -> Iterator[str]:
    units, census = document["units"], document.get("census")
    if len({len(unit.get("earlier", ())) for unit in units}) > 1:
        yield "The units do not agree on how often the certificate was extended."
    if {len(unit.get("other_draw") or ()) for unit in units} not in (
        {0},
        {len(units[0].get("earlier", ())) + 1},
    ):
        yield "The units do not agree on the second draw of the clusters."
    if len({bool(unit.get("first_share")) for unit in units}) > 1:
        yield "The units do not agree on whether they walk by rank."
    if len(document.get("note_facts", document["notes"])) != len(document["notes"]):
        yield "The notes and their facts do not fit together."
    if any((unit.get("stream") is None) != (document.get("stream_rows") is None) for unit in units):
        yield "The units do not agree on whether this is a campaign."
    if census is not None and (
        not len(census["names"]) == len(census["rows"]) == len(census["unscored"])
        or len(set(map(len, census["cells"].values()))) > 1
        or max(census["cells"]["group"], default=-1) >= len(census["names"])
    ):
        yield "The counts by group do not fit together."
    marks = document.get("marks", "")
    if len(marks) % 4 or len(marks.rstrip("=")) * 3 // 4 % 8:
        yield "The marks of the counted rows are cut short."


def _target_problems(document: Document) -> Iterator[str]:
    """The sentence of the guarantee is made from the targets that were asked for, so the units must have them."""
    asked = document["source"]["config"].get("targets") if document["format"] > 1 else None
    asked = asked if isinstance(asked, dict) else {}
    for unit in document["units"]:
        for group in unit["groups"]:
            wanted = asked.get(group, asked.get(unit["parent"], document["tau"]))
            if wanted != (tested := unit.get("tau") or document["tau"]):
                yield f"The group {shown(group)} has the target {wanted}, and was tested at {tested:g}."
                break


def _unit_problems(unit: Document, document: Document) -> Iterator[str]:
    draws = _draws(unit)
    problem = next(filter(None, (_count_problem(draw, document) for draw in draws)), None)
    if problem or len({len(draw.get("earlier", ())) for draw in draws}) > 1:
        yield problem or "its two draws do not have the same samples."
        return
    grid, served, errors = document["grid"], unit["counts"]["served"], unit["counts"]["errors"]
    first = min(unit["start"], unit["second_start"] if unit.get("second_level") else len(grid))
    if unit["certified"] and unit["threshold"] not in grid[0 if unit.get("first_share") else first :]:
        yield f"its threshold {unit['threshold']} is not one that it planned to test."
        return
    end = grid.index(unit["threshold"]) if unit["certified"] else -1
    claimed = unit["threshold"], unit["served"], unit["errors"]
    if claimed != ((grid[end], served[end], errors[end]) if unit["certified"] else (None, 0, 0)):
        yield f"threshold, served and errors are {claimed}, which its table of counts contradicts."
    yield from _walk_problems(unit, document, end)


def _walk_problems(unit: Document, document: Document, end: int) -> Iterator[str]:
    """Whether the tests reach the threshold of index `end`, and no lower one. It is -1 if the unit abstains."""
    grid, served, errors = document["grid"], unit["counts"]["served"], unit["counts"]["errors"]
    draws, alpha = _draws(unit), min(1 - (unit.get("tau") or document["tau"]), 1 - 1e-16)

    def words(index: int) -> str:
        tail = lower_tail(errors[index], served[index], alpha)
        return f"the test at {grid[index]:.6g} ({errors[index]} errors in {served[index]}, p={tail:.3g})"

    def recall(at: int) -> float:
        return max(_recall_ratio(draw, document, at) for draw in draws)

    # A threshold is proved if, in every draw, one of the walks reaches it.
    reached = np.array([_walks(draw, alpha, document.get("reserve", 0)) for draw in draws])
    surely, perhaps = np.asarray(reached.any(axis=1).all(axis=0))
    last = max(np.flatnonzero(surely).tolist(), default=-1)
    if unit["certified"] and not perhaps[end] and unit.get("first_share"):
        yield f"its walk by rank, at level {unit['level']:.3g}, does not reach {words(end)}."
    elif unit["certified"] and not perhaps[end]:
        failed = next((at for at in range(unit["start"], end) if not perhaps[at]), end)
        yield f"{words(failed)} fails at level {unit['level']:.3g}, and the walk had to stop there."
    elif unit["certified"] and recall(end) > 1 + _ROUNDING:
        yield f"its recall at {grid[end]:.6g} is not shown to reach {document['recall']:g}."
    elif end < last and (unit["certified"] or recall(last) < 1 - _ROUNDING):
        yield f"{words(last)} passes, yet the walk stops before it."


def _draws(unit: Document) -> list[Document]:
    """The unit, and the same with the counts of its other draw if it has one."""
    other = unit.get("other_draw")
    return [unit, *([{**unit, "earlier": other[:-1], "counts": other[-1]}] if other else [])]


def _walks(unit: Document, alpha: float, reserve: float) -> list[np.ndarray]:
    """For each walk, the thresholds that it reaches beyond doubt, and those that it may reach."""
    size, level, second = len(unit["counts"]["served"]), unit["level"], unit.get("second_level")
    walks = [_reach(unit["start"], size, _test(unit, alpha, level, level * reserve))]
    if unit.get("first_share"):
        rows = [*unit["earlier"], unit["counts"]][0]["served"][-1]
        firsts = {
            first_rank(rows, unit["first_share"], alpha, level * (1 + x)) for x in (-_ROUNDING, _ROUNDING)
        }
        either = np.array(
            [_reach_by_rank(unit, x, alpha, level * reserve) if x else walks[0] for x in firsts]
        )
        walks = [np.array([either[:, 0].all(axis=0), either[:, 1].any(axis=0)])]
    if second and (unit["stream"] or unit["earlier"]):
        test = _test(unit, alpha, second, 0) if unit["stream"] else _test(unit, alpha, 0, second)
        walks.append(_reach(unit["second_start"], size, test))
    return walks


def _reach_by_rank(unit: Document, first: int, alpha: float, reserve: float) -> np.ndarray:
    """`_reach`, for a walk over every rank from the `first` row of the first sample."""
    ranks, served = unit["counts"]["ranks"], np.array(unit["counts"]["served"])
    original = [at for at, row in enumerate(ranks) if row < 2] + [len(ranks)]
    begin, looks = original[first - 1], [(0, 0)] * (len(unit["earlier"]) + 1)
    surely = perhaps = len(ranks)
    for at, row in enumerate(ranks):
        looks[row // 2 :] = [(errors + row % 2, rows + 1) for errors, rows in looks[row // 2 :]]
        # One more right row fails no test, unless it changes the one that added rows must pass.
        if at == begin or (at > begin and (row % 2 or (row == 0 and unit["earlier"]))):
            ratio = _best(looks, alpha, unit["level"], reserve)
            surely = min(surely, at) if ratio >= 1 - _ROUNDING else surely
            if ratio > 1 + _ROUNDING:
                perhaps = at
                break
    return np.array(
        [(begin < served) & (served <= most) & (most >= original[first]) for most in (surely, perhaps)]
    )


def _ranks_fit(unit: Document, looks: list[Document]) -> bool:
    """Whether the rows in rank order are there exactly if the plan needs them, and give each look's counts."""
    if "ranks" not in looks[-1] or not unit.get("first_share"):
        return "ranks" not in looks[-1] and not unit.get("first_share")
    ranks, served = np.array(looks[-1]["ranks"], dtype=np.int64), looks[-1]["served"]
    return ranks.size == served[-1] and all(
        np.append(0, np.cumsum((ranks // 2 <= index) * counted))[served].tolist() == look[name]
        for index, look in enumerate(looks)
        for name, counted in (("served", 1), ("errors", ranks % 2))
    )


def _count_problem(unit: Document, document: Document) -> str | None:
    size = len(document["grid"])
    looks = [*unit.get("earlier", ()), unit["counts"]]
    lengths = {len(look[name]) for look in looks for name in ("served", "errors")}
    if lengths != {size} or max(unit["start"], unit.get("second_start", 0)) >= size:
        return "its counts or its start do not fit the grid."
    if any(("right" in look) != (document.get("recall") is not None) for look in looks):
        return "its count of right rows does not go with the floor on recall."
    if unit.get("stream"):
        return _stream_problem(unit, document, looks)
    tables = np.array([[look["errors"], np.subtract(look["served"], look["errors"])] for look in looks])
    added = np.diff(np.diff(tables, axis=0, prepend=0), axis=2, prepend=0)
    right = np.diff([look.get("right", 0) for look in looks], prepend=0)
    if (added < 0).any() or (document.get("recall") and (right < added[:, 1].sum(axis=1)).any()):
        return "its counts cannot come from nested thresholds."
    return None if _ranks_fit(unit, looks) else "its counts do not come from its rows in rank order."


def _stream_problem(unit: Document, document: Document, looks: list[Document]) -> str | None:
    size, stream = len(document["grid"]), unit["stream"]
    sampled = len(looks) > 1 or document["recall"] or unit.get("other_draw")
    sampled = sampled or unit.get("first_share") or "ranks" in looks[0]
    if len(stream["traffic"]) != size or sampled or not unit["planned"]:
        return "its stream does not fit the grid or the plan."
    labels = np.array(stream["labels"], dtype=np.int64)
    for index, (served, errors) in enumerate(zip(looks[0]["served"], looks[0]["errors"], strict=True)):
        wrong = _read_by(labels, index, served)
        if (wrong.size, wrong.sum()) != (served, errors) or served > stream["traffic"][index]:
            return "its counts do not come from its labels."
    return None


def _read_by(labels: np.ndarray, index: int, served: int) -> np.ndarray:
    """The errors, as 0 or 1, among the first `served` labelled rows that threshold `index` serves."""
    return (labels[labels // 2 <= index] % 2)[:served]


def _test(unit: Document, alpha: float, level: float, reserve: float) -> Callable[[int], float]:
    """The precision test of each threshold, as a ratio that is at most 1 where it passes."""
    if unit.get("stream"):
        labels, served = np.array(unit["stream"]["labels"], dtype=np.int64), unit["counts"]["served"]
        most = 1 << max(served).bit_length()
        return lambda at: campaign_ratio(
            _read_by(labels, at, served[at]), alpha, level, unit["planned"], most
        )
    looks = [*unit.get("earlier", ()), unit["counts"]]
    return lambda at: _best(
        [(look["errors"][at], look["served"][at]) for look in looks], alpha, level, reserve
    )


def _recall_ratio(unit: Document, document: Document, at: int) -> float:
    if document.get("recall") is None:
        return 0.0
    missed = [
        (look["right"] - look["served"][at] + look["errors"][at], look["right"])
        for look in (*unit["earlier"], unit["counts"])
    ]
    level = unit["recall_level"]
    return _best(missed, min(1 - document["recall"], 1 - 1e-16), level, level * document["reserve"])


def _best(looks: list[tuple[int, int]], alpha: float, level: float, reserve: float) -> float:
    (errors, first), *later = looks
    best = fixed_ratio(errors, first, alpha, level)
    for errors, rows in reversed(later):
        if best >= 1 - _ROUNDING:
            best = min(best, later_ratio(errors, rows, first, alpha, level, reserve))
    return best


def _reach(start: int, size: int, ratio: Callable[[int], float]) -> np.ndarray:
    """Two rows of flags: the thresholds that a walk passes beyond doubt, and those that it may pass."""
    reached, doubt = np.zeros((2, size), dtype=bool), False
    for index in range(start, size):
        if (value := ratio(index)) > 1 + _ROUNDING:
            break
        doubt |= value >= 1 - _ROUNDING
        reached[:, index] = not doubt, True
    return reached
