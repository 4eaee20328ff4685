"""Whether a cell that came back is the one that went out, allowing for what spreadsheets do unasked."""

import math
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import pandas as pd

from harness.sheets._values import RIGHT, WRONG, label_value
from harness.trace._values import number, text

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp932", "gbk", "cp949", "big5")
_DATE = re.compile(r"\d+(?:[-/.:, T]+\d+)+(?:Z|[+-]\d\d:?\d\d| ?[AP]M)?")
_MONTH = re.compile(r"(?:\d+[-. ]+)?[^\W\d]{3,4}\.?(?:[-. ]+\d+){0,2}")
# Excel keeps 32,767 characters of a cell.
_LONGEST = 30_000


def same_cell(sent: object, back: object) -> bool:
    """A cell that came back empty says nothing, and nor does one that went out as a list or an object."""
    if not (pd.api.types.is_scalar(sent) and pd.api.types.is_scalar(back)) or (after := text(back)) is None:
        return True
    before = text(sent) or ""
    if _plain(before) == _plain(after):
        return True
    if not math.isnan(number(before)):
        return _same_number(before, after)
    return _same_date(before.strip(), after.strip()) or _garbled(before, after)


def _plain(cell: str) -> str:
    """Without the apostrophes that keep formulas from running, and without regard to white space."""
    return "".join(cell.replace("'", "").split())[:_LONGEST]


def _same_number(before: str, after: str) -> bool:
    """A spreadsheet saves the digits that it shows, with its own decimal mark and its own words for true and false."""
    value = number(before)
    try:
        typed = Decimal(after.strip().removesuffix("%").replace(",", ".")).scaleb(-2 * after.endswith("%"))
        step = 10.0 ** int(typed.as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        word = label_value(after)
        return value == number(after) or (word in (RIGHT, WRONG) and word == value)
    if abs(value) >= 1e11:
        return math.isclose(value, typed, rel_tol=0.01 if "e" in after.lower() or abs(value) >= 1e15 else 0)
    return math.isclose(
        value, typed, rel_tol=0 if value.is_integer() else 1e-6, abs_tol=0.5001 * min(step, 1)
    )


def _same_date(before: str, after: str) -> bool:
    """Whether `after` is the date or time that a spreadsheet saw in `before`: 3-4 becomes 4-Mar or 03/04/2026."""
    if not _DATE.fullmatch(before):
        return False
    old, new = ({int(part[-2:]) % 12 for part in re.findall(r"\d+", cell)} - {0} for cell in (before, after))
    if _MONTH.fullmatch(after):
        return bool(re.search(r"\d", after))
    return bool(_DATE.fullmatch(after)) and (old <= new or new <= old)


def _garbled(before: str, after: str) -> bool:
    """Whether `after` is `before` opened, or saved, in the wrong code page."""
    if before.isascii():
        return False
    forms = []
    for page in _CODE_PAGES:
        saved = before.encode(page, "replace")
        forms += [saved.decode(page), saved.decode("latin-1"), saved.decode("cp1252", "ignore")]
        with suppress(UnicodeError):
            forms.append(before.encode().decode(page, "ignore"))
    return _visible(after) in map(_visible, forms)


def _visible(cell: str) -> str:
    return "".join(mark for mark in _plain(cell) if mark.isprintable() and mark != "\ufffd")
