"""Recognising the right answer or the outcome under another field's name."""

import re
from collections.abc import Sequence

_POSITION = re.compile(r"\(?([a-z])\)?\.?")
_OUTCOMES = {"1": True, "true": True, "c": True, "yes": True, "correct": True, "pass": True}
_OUTCOMES |= dict.fromkeys(("0", "false", "i", "no", "incorrect", "fail"), False)
_LABEL_NAME = re.compile(r"answer|gold|label|target|truth|solution|correct|success", re.I)
# Fewer agreements than this can be chance, unless the field's name says what it is.
_ENOUGH = 10


def spelling(value: object) -> str:
    """One text for 2, 2.0 and " 2", and for a list of one value and that value."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip().lower()


def answer_spellings(target: object, options: object) -> tuple[str, ...]:
    """The target as logged, then the position, letter and text of the option that it names."""
    if target is None or not (text := spelling(target)):
        return ()
    texts = list(map(spelling, options)) if isinstance(options, list) else []
    if text.isdecimal() and len(text) < 3:
        at = int(text)
    elif letter := _POSITION.fullmatch(text):
        at = ord(letter[1]) - ord("a")
    elif text in texts:
        at = texts.index(text)
    else:
        return (text,)
    name = chr(ord("a") + at)
    return (text, str(at), name, f"({name})", *texts[at : at + 1])


def copied(name: str, rows: Sequence[tuple[object, tuple[str, ...], bool]]) -> str | None:
    """What the field `name` is a copy of, if anything.

    A row is the field's value, the spellings of the right answer, and whether the model was right. A good
    prediction is mostly the right answer too, but not where the model is wrong.
    """
    values = [spelling(value) for value, _, _ in rows]
    suspect = bool(rows) and bool(_LABEL_NAME.search(name.rpartition(".")[2]))
    telling = suspect or (len(set(values)) > 1 and len(rows) >= _ENOUGH)
    if telling and all(_OUTCOMES.get(value) == row[2] for value, row in zip(values, rows, strict=True)):
        return "the outcome"
    known = [(value, *row[1:]) for value, row in zip(values, rows, strict=True) if row[1]]
    same = [value in answers for value, answers, _ in known]
    on_failures = [value in answers for value, answers, right in known if not right]
    if telling and known and all(sum(hits) >= 0.9 * len(hits) for hits in (same, on_failures)):
        return "the right answer"
    for form in (0, -1):
        pairs = {(value, answers[form]) for value, answers, _ in known}
        one_to_one = len(pairs) == len({value for value, _ in pairs}) == len({text for _, text in pairs})
        if one_to_one and 1 < len(pairs) <= len(known) - _ENOUGH:
            return "the right answer in another spelling"
    return None
