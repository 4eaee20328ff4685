"""Numbers as people type them. Each is rewritten as plain decimal text and then rounded once."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PLAIN = r"^[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"
_MISSING = r"^(?i:|na|n/a|#n/a|<na>|nan|null|none|\\N)$"
_SPACES = "' \u00a0\u202f\u2009\u2019"
_GLANCE = 64
_ESCAPED = {"point": r"\.", "comma": ","}


def _fraction(mark: str) -> str:
    """A number whose decimal mark is `mark`, with or without separated thousands."""
    other = _ESCAPED["comma" if mark == "point" else "point"]
    whole = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+"
    return rf"^[-+]?(?:{whole}|\d*)(?:{_ESCAPED[mark]}\d*)?(?:[eE][-+]?\d+)?$"


@dataclass
class DecimalMarks:
    """The decimal marks that a file's numbers have shown so far, and the one that the user chose.

    With `alone`, other cells may cast doubt on a number such as 1.234, but never make it a thousand and more.
    """

    chosen: str = "auto"
    alone: bool = False
    seen: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Parsed:
    """`values` is NaN where a cell is missing or `unread`. Masks are None where no cell is so."""

    values: np.ndarray
    unread: np.ndarray | None = None
    ambiguous: np.ndarray | None = None
    percent: np.ndarray | None = None
    thousands: np.ndarray | None = None


def marks_shown(cells: pa.Array) -> set[str]:
    """The decimal marks proved by cells such as 0,95. A cell such as 1,234 proves neither."""
    if (
        len(cells) > _GLANCE
        and marks_shown(cells[:_GLANCE]) == {"point"}
        and plain_numbers(cells) is not None
    ):
        return {"point"}
    text, _ = _bare(cells)
    point, comma = _matches(text, _fraction("point")), _matches(text, _fraction("comma"))
    digits = _matches(text, r"\d")
    return {
        mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if (only & digits).any()
    }


def share_of_numbers(cells: pa.Array) -> float | None:
    """How many of the cells that are not missing look like quantities; none if codes are among them."""
    text, _ = _bare(cells)
    text = text.filter(~_matches(text, _MISSING))
    if not len(text):
        return None
    if _matches(text, r"^0\d+$|^\d{16,}$").any():
        return 0.0
    either = _matches(text, _fraction("point")) | _matches(text, _fraction("comma"))
    return float((either & _matches(text, r"\d")).mean())


def plain_numbers(cells: pa.Array) -> np.ndarray | None:
    """The values, if every cell is a plain number with a decimal point or none."""
    try:
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def unmistakable(number: str) -> str:
    """The text of a value that the file stores as a number, such that 1.234 cannot be read as 1234."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number


def parse_numbers(cells: pa.Array, mark: str | None, *, commas_seen: bool) -> Parsed:
    """Read each cell by the decimal mark that fits it, and by `mark` where both do.

    With no `mark`, 1,234 is left as ambiguous, and so is 1.234 if the file has decimal commas.
    """
    text, percent = _bare(cells)
    point, comma = _matches(text, _fraction("point")), _matches(text, _fraction("comma"))
    both = point & comma & _matches(text, "[.,]" if mark or commas_seen else ",")
    ambiguous = both & (mark is None)
    as_comma = comma & (~point | (mark == "comma"))
    readable = (point | comma) & ~ambiguous
    plain = pc.if_else(
        as_comma,
        pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."),
        pc.replace_substring(text, ",", ""),
    )
    plain = pc.replace_substring_regex(plain, f"[{_SPACES}]", "")
    readable = (readable & _matches(plain, _PLAIN)) | _matches(text, r"^[-+]?(?i:inf|infinity)$")
    plain = pc.if_else(readable, plain, None)
    values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False).copy()
    percent &= readable
    values[percent] = hundredths(plain.filter(percent))
    unread = ~readable & ~_matches(pc.utf8_trim_whitespace(cells.fill_null("")), _MISSING)
    thousands = both & readable & (as_comma == _matches(text, r"\."))
    return Parsed(values, *(mask if mask.any() else None for mask in (unread, ambiguous, percent, thousands)))


def hundredths(text: pa.Array) -> np.ndarray:
    """Plain numbers divided by 100. Moving the exponent makes 57.7 equal 0.577, which dividing does not."""
    parts = pc.extract_regex(text.fill_null("nan"), r"^(?P<digits>[-+.\d]+)(?:[eE]\+?(?P<power>-?\d{1,9}))?$")
    power = pc.struct_field(parts, "power")
    power = pc.subtract(pc.if_else(pc.equal(power, ""), "0", power).cast(pa.int64()), 2)
    moved = pc.binary_join_element_wise(pc.struct_field(parts, "digits"), power.cast(pa.string()), "e")
    return pc.coalesce(moved, text).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _bare(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Cells without padding and percent signs, and which had such a sign."""
    text = pc.replace_substring(pc.utf8_trim_whitespace(cells.fill_null("")), "\u2212", "-")
    percent = pc.ends_with(text, "%").to_numpy(zero_copy_only=False)
    if percent.any():
        text = pc.utf8_rtrim_whitespace(pc.if_else(percent, pc.utf8_slice_codeunits(text, 0, -1), text))
    return text, percent


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)
