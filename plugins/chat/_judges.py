"""Ways of reading an answer from a reply, and of comparing it with a label. Reading never sees the label."""

import json
import math
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from harness.plugin import InputError, shown, unknown
from harness_plugins._endpoint import Reply
from harness_plugins._keys import spelt
from harness_plugins.chat._tokens import Span

EVERY_ROW, NO_ANSWER = "all", "(no answer)"
LETTERS = tuple("ABCDEFGHIJ")
MAX_DEPTH = 64

_WRAPPING = "\"'`*“”‘’"  # noqa: RUF001
_ANNOUNCEMENT = re.compile(r"\banswer\b[*\s]*(?:is\b[*\s]*:?|[:=])|####|\\boxed\{", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?<![\w.])(?P<sign>[-\u2212+]?)[$€£]?"
    r"(?:(?P<grouped>[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?)|(?P<plain>\d+(?:[.,]\d+)?|\.\d+))(?!\d)"
    r"(?:[eE](?P<power>[-+]?\d{1,3})(?!\d)|/(?P<below>[1-9]\d*))?",
    re.ASCII,
)
_MOST_DIGITS = 300


@dataclass(frozen=True)
class Answer:
    """What a program would act on.

    Attributes:
        text: The answer as the trace shows it.
        value: Equal for answers that mean the same.
        span: Where it stands in the text that was read; None for all of it.
        calls: Its tool calls, if it is made of those.
    """

    text: str
    value: Any
    span: Span | None = None
    calls: Sequence[Any] = ()


@dataclass(frozen=True)
class Reading:
    """`answer` is None if the reply holds none. `logprobs` are then those of all that it does say."""

    answer: Answer | None
    logprobs: Sequence[float]
    stated: float = math.nan
    fits_tools: bool | None = None


class Judge:
    """Compares text, without case, spacing, surrounding quotes or a closing full stop."""

    groups: Sequence[str] | None = (EVERY_ROW,)

    def read_whole(self, reply: Reply, tags: Sequence[str]) -> Reading | None:
        """For a judge whose answer is not in the reply's text. `tags` are those of reasoning."""
        return None

    def is_complete(self, text: str) -> bool:
        """Whether `text` is a whole answer, though the limit on tokens ended it."""
        return False

    def read(self, text: str) -> Answer | None:
        return Answer(text, plain(text)) if plain(text) else None

    def label(self, cell: str) -> Any:
        """A label in the form that `is_right` takes. Raises `InputError` if no answer could match it."""
        try:
            accepted = json.loads(cell) if cell.lstrip().startswith("[") else None
        except (ValueError, RecursionError):
            accepted = None
        several = isinstance(accepted, list) and accepted and all(isinstance(each, str) for each in accepted)
        return set(map(plain, accepted if several else [cell]))  # type: ignore[arg-type]

    def is_right(self, answer: Answer, label: Any) -> bool:
        return answer.value in label

    def group(self, answer: Answer | None) -> str:
        return EVERY_ROW


def plain(text: str) -> str:
    words = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    bare = words.strip(_WRAPPING).removesuffix(".").strip(_WRAPPING + " ") or words
    # A column of whole numbers with a gap in it is saved as 3.0.
    return re.sub(r"^(-?\d+)\.0$", r"\1", bare)


class ChoiceJudge(Judge):
    """One of a list of names, which is also the group. With no list, a letter of a multiple-choice question."""

    def __init__(self, choices: Sequence[str] | None) -> None:
        self._named, names = choices is not None, LETTERS if choices is None else choices
        self._choices = {_choice_key(choice): choice for choice in names}
        if len(self._choices) < max(2, len(names)) or "" in self._choices:
            raise InputError(
                f"{spelt('choices')} needs two or more names that differ in more than case or spacing."
            )
        if choices is not None:
            self.groups = (*choices, NO_ANSWER)
        longest_first = sorted(self._choices.values(), key=len, reverse=True)
        self._mention = re.compile(
            rf"(?<!\w)(?<!\w[-'.])(?:{'|'.join(map(_pattern, longest_first))})(?![-'.]?\w)"
        )

    def read(self, text: str) -> Answer | None:
        """The whole text, else the choice that it announces, the only one it names, or a leading `B)`."""
        if choice := self._choices.get(_choice_key(text)):
            return Answer(choice, choice)
        found = [
            Answer(choice, choice, match.span())
            for match in self._mention.finditer(text)
            if (choice := self._choices.get(_choice_key(match[0])))
        ]
        announced = _after_announcement(text)
        for answer in found:
            start = answer.span[0] if answer.span else 0
            if announced and start >= announced and not any(map(str.isalnum, text[announced:start])):
                return answer
        if len({answer.value for answer in found}) == 1:
            return found[0]
        leading = re.match(r"\W*(\w)[).:]", text)
        return found[0] if found and leading and found[0].span == leading.span(1) else None

    def is_complete(self, text: str) -> bool:
        """It is a choice, and not the start of another."""
        key = _choice_key(text)
        return [other for other in self._choices if other.startswith(key)] == [key]

    def label(self, cell: str) -> Any:
        if choice := self._choices.get(_choice_key(cell)):
            return {choice}
        if self._named:
            raise unknown("label for domain.choices:", cell, self._choices.values())
        raise InputError(
            f"The label {shown(cell)} is not a letter. List the names with domain.choices=[a,b]."
        )

    def group(self, answer: Answer | None) -> str:
        return EVERY_ROW if not self._named else answer.text if answer else NO_ANSWER


def _choice_key(text: str) -> str:
    return re.sub(r"^\(?(\w)\)$", r"\1", plain(text.replace("_", " ")))


def _pattern(choice: str) -> str:
    if len(choice) > 1:
        return f"(?i:{'[ _]'.join(map(re.escape, re.split('[ _]', choice)))})"
    # In a sentence, a single letter must have the choice's own case, and "A" and "I" are mostly words.
    return re.escape(choice) + (r"(?! (?!(?:is|and|or|because)\b)[a-z])" if choice in "AaI" else "")


def _after_announcement(text: str) -> int:
    return max((match.end() for match in _ANNOUNCEMENT.finditer(text)), default=0)


class NumberJudge(Judge):
    """The number that the reply announces as its answer, or else its last."""

    def __init__(self, tolerance: float = 0.0, decimal: str = "point") -> None:
        self._tolerance, self._decimal = Fraction(str(tolerance)), decimal

    def read(self, text: str) -> Answer | None:
        announced = _after_announcement(text)
        match = (announced and _NUMBER.search(text, announced)) or [None, *_NUMBER.finditer(text)][-1]
        if match is None or len(match[0]) > _MOST_DIGITS:
            return None
        value = _fraction(match)
        return Answer(
            str(value) if value.denominator == 1 or match["below"] else _written(match), value, match.span()
        )

    def label(self, cell: str) -> Any:
        # GSM8K's labels are worked solutions that end in "#### 72".
        text = cell.rpartition("####")[2].strip().removesuffix("%").strip()
        if self._decimal == "comma":
            text = text.translate(str.maketrans(".,", ",."))
        match = _NUMBER.fullmatch(text)
        if match is None or len(text) > _MOST_DIGITS:
            raise InputError(
                f"The label {shown(cell)} is not a number. Correct it, or set domain.judge=text."
            )
        if "," in (match["plain"] or ""):
            other = "point" if self._decimal == "comma" else "comma"
            raise InputError(f"The label {shown(cell)} has a decimal {other}. Add domain.decimal={other}.")
        return _fraction(match)

    def is_right(self, answer: Answer, label: Any) -> bool:
        return abs(answer.value - label) <= self._tolerance * abs(label)


def _written(match: re.Match[str]) -> str:
    digits = match["grouped"].replace(",", "") if match["grouped"] else match["plain"].replace(",", ".")
    sign = "" if match["sign"] in ("", "+") else "-"
    return sign + digits + (f"e{match['power']}" if match["power"] else "")


def _fraction(match: re.Match[str]) -> Fraction:
    return Fraction(_written(match)) / int(match["below"] or 1)


class JsonJudge(Judge):
    """Equal as JSON values: the order of keys does not matter, 1 equals 1.0, and strings are exact."""

    def __init__(self, bare_labels: bool) -> None:
        self._bare_labels = bare_labels

    def read(self, text: str) -> Answer | None:
        try:
            value = json.loads(text)
            return Answer(json.dumps(value, ensure_ascii=False), comparable(value))
        except (ValueError, RecursionError):
            return None

    def label(self, cell: str) -> Any:
        if answer := self.read(cell):
            return {answer.value}
        if self._bare_labels and not cell.lstrip().startswith(("{", "[")):
            return {comparable(cell)}
        raise InputError(f"The label {shown(cell)} is not JSON. Correct it, or set domain.judge=text.")


def comparable(value: object, depth: int = MAX_DEPTH) -> Hashable:
    if depth < 0:
        raise ValueError("too deep")
    if isinstance(value, dict):
        return frozenset((key, comparable(item, depth - 1)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return ("list", *(comparable(item, depth - 1) for item in value))
    if value != value:
        raise ValueError("NaN is not JSON")
    return (isinstance(value, bool), value)
