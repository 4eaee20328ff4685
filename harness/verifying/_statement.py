"""Rechecking a monitor's statement from its own counts.

This shares no code with the monitor. It goes the other way too: the monitor searches for the most errors that the
audits allow, and this asks whether one more than the file claims is ruled out.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from harness._errors import InputError, shown
from harness._files import NotJsonError, StrPath, json_digest, read_json, refuse_newer

Document = Mapping[str, Any]
_FORMAT, _ROUNDING = 3, 1e-9
_COUNTS = ("served", "audited", "errors")
_MAYBE = type(None)
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*_COUNTS, "given_up", "most_errors"), int),
    **dict.fromkeys(("level", "first_rate", "aimed_bet", "rate"), float),
    **dict.fromkeys(("precision", "precision_bound", "target"), (float, _MAYBE)),
    "period": (str, _MAYBE),
    "unit": (str, _MAYBE),
    "shown": bool,
    "by_rate": list,
}


def is_statement(path: StrPath) -> bool:
    """Whether the file says that it is one, whole or not."""
    document = _read(path)
    return isinstance(document, dict) and document.get("kind") == "statement"


def recheck_statement(path: StrPath) -> tuple[Document, tuple[str, ...]]:
    """The file's content, and a sentence for each thing in it that does not hold."""
    document = _read(path)
    refuse_newer(document, _FORMAT, path, "statement")
    try:
        return document, tuple(problems(document))
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError):
        return document, ("A field is missing, or holds something that it cannot.",)


def _read(path: StrPath) -> Any:
    try:
        return read_json(path, "statement") if Path(path).is_file() else None
    except (InputError, NotJsonError, OSError):
        return None


def problems(document: Document) -> Iterator[str]:
    if document["digest"] != json_digest({key: value for key, value in document.items() if key != "digest"}):
        yield "The digest does not match, so the file was edited."
    lines = document["lines"]
    for entry in (*lines, *(cell for line in lines for cell in line["by_rate"])):
        if not all(isinstance(value, _TYPES[name]) for name, value in entry.items()):
            raise TypeError
    if document["format"] != _FORMAT or not 0 < document["delta"] < 1:
        raise ValueError
    for line in lines:
        name = "Rows in no unit" if line["unit"] is None else f"Unit {shown(line['unit'])}"
        name += f" in {shown(line['period'])}" * (line["period"] is not None)
        yield from (f"{name}: {problem}." for problem in _counts(line) or _claims(line))
    yield from _together(document)
    if not _periods_add_up(document):
        yield "The periods do not add up to what was served and found since the start."


def _together(document: Document) -> Iterator[str]:
    lines, levels = document["lines"], defaultdict(list)
    whole = {line["unit"]: line for line in lines if line["period"] is None}
    if not whole or len({(line["period"], line["unit"]) for line in lines}) < len(lines):
        yield "A unit has no line since the start, or has one twice."
    for line in lines:
        levels[line["period"]].append(line["level"])
        if any(line[name] != whole[line["unit"]][name] for name in ("level", "target")):
            yield f"Unit {shown(line['unit'])} has another level or target in {shown(line['period'])}."
    for period, own in levels.items():
        if math.fsum(own) > document["delta"] * (1 + _ROUNDING):
            when = "since the start" if period is None else f"in {shown(period)}"
            yield f"The levels {when} add up to more than delta."


def _periods_add_up(document: Document) -> bool:
    dated: Counter[tuple[Any, ...]] = Counter()
    every: Counter[tuple[Any, ...]] = Counter()
    for line in document["lines"]:
        counts = {(line["unit"], x["rate"], name): x[name] for x in line["by_rate"] for name in _COUNTS}
        (every if line["period"] is None else dated).update(counts)
    left = sum(count for key, count in (every - dated).items() if key[2] == "served")
    return dated <= every and left == document["undated"]


def _counts(line: Document) -> list[str]:
    cells = line["by_rate"]
    if not all(0 < x["rate"] <= 1 and 0 <= x["errors"] <= x["audited"] <= x["served"] for x in cells):
        return ["its counts are impossible"]
    if (
        any(line[name] != sum(x[name] for x in cells) for name in _COUNTS)
        or not 0 <= line["given_up"] <= line["errors"]
    ):
        return ["its totals are not those of its counts"]
    # Bernstein's inequality: coins stray this far less than once in a trillion times.
    expected, variance = (
        math.fsum(x["served"] * x["rate"] * (1 - k * x["rate"]) for x in cells) for k in (0, 1)
    )
    if abs(line["audited"] - expected) > (20 + 8 * math.sqrt(variance) if variance else 0):
        return [
            f"{line['audited']:,} audits cannot have come from its rates, which give about {expected:,.0f}"
        ]
    return []


def _claims(line: Document) -> list[str]:
    served, most, target, found = line["served"], line["most_errors"], line["target"], []
    unchecked = served - line["audited"] + line["errors"]
    if not (0 <= line["level"] < 1 and 0 < line["first_rate"] <= 1 and 0 <= line["aimed_bet"] < math.inf):
        return ["its level or its bets are impossible"]
    if most < line["errors"] or (most < unchecked and not _ruled_out(line, most + 1)):
        found.append(f"its audits do not rule out more than {most:,} wrong outputs")
    bound = (served - most) / served if served else None
    if line["precision_bound"] != bound or line["shown"] != (None not in (bound, target) and bound >= target):
        found.append("its bound, or whether that shows the target, does not follow from its errors")
    audited, errors = (math.fsum(x[name] / x["rate"] for x in line["by_rate"]) for name in _COUNTS[1:])
    if (line["precision"] is None) != (not audited) or (
        audited and not abs(1 - errors / audited - line["precision"]) < _ROUNDING
    ):
        found.append("its estimate does not follow from its counts")
    return found


def _ruled_out(line: Document, wrong: int) -> bool:
    """Whether the bets would have multiplied their stake by 1 / level, had so many outputs been wrong."""
    largest = -0.8 * math.log1p(-min(line["first_rate"], 0.99))
    shares = [9 / (9 + step**2) for step in range(24)]
    aimed = 0.75 if line["aimed_bet"] else 0.0
    bets = [(largest / 2**step, (1 - aimed) * share / sum(shares)) for step, share in enumerate(shares)]
    wealth = 0.0
    for bet, weight in [*bets, (line["aimed_bet"], aimed)]:
        gain = bet * wrong
        for x in line["by_rate"]:
            lost = math.expm1(-bet) / x["rate"]
            gain += x["errors"] * math.log1p(lost) if lost > -1 else -bet * x["served"]
        wealth += weight * math.exp(min(gain, 700))
    return bool(wealth * line["level"] >= 1 - _ROUNDING)
