"""What the user says about a table, and what each format's reader hands on."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from harness._errors import InputError, shown, unknown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note
from harness.trace._columns import KNOWN_SIGNALS, TEXT_COLUMNS
from harness.trace._values import header_key

AS_TYPED = (*TEXT_COLUMNS, "prediction", "label")
NAMES = (*AS_TYPED, "success", *KNOWN_SIGNALS)
LIKE_PROBABILITIES = re.compile(r"prob|logit|score|softmax|conf|pred|(?<![a-z])p(?![a-z])", re.IGNORECASE)

# Takes each note about what was assumed or skipped.
Say = Callable[[Note], None]


@dataclass(frozen=True)
class TableSpec:
    """How to read a table. The fields mean what the `domain.*` keys in docs/tables.md do.

    Attributes:
        columns: The header to read each of `NAMES` from, where it is not the name itself.
            An empty header means that the file's column of that name is something else.
        optional: The names in `columns` that come from a certificate. Where the file lacks that header,
            the name itself is looked for. It may also hold "rows" and "probabilities".
        probabilities: The headers of class probabilities, in which `*` stands for any text.
        was_percent: The certificate was made from percentages, and its gate will read each bare number.
        raw: Headers whose columns are handed on untouched, or True for all. Such a column keeps its header,
            whatever that is, and is never left out for its size. Its cells are the text that was typed, with
            lists and records as JSON in their own order.
        later: The rows are for a gate, so no number is read by the rows beside it.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str = "auto"
    confidence_scale: str = "auto"
    sheet: str | None = None
    split: str | None = None
    subset: str | None = None
    optional: frozenset[str] = frozenset()
    probabilities: Sequence[str] = ()
    was_percent: bool = False
    rows: str | None = None
    header: bool | Sequence[str] = True
    raw: bool | Sequence[str] = False
    later: bool = False

    def __post_init__(self) -> None:
        for key, value, allowed in (
            (str(Key("domain.decimal")), self.decimal, ("auto", "point", "comma")),
            (str(Key("domain.confidence_scale")), self.confidence_scale, ("auto", "percent", "as_is")),
            *(("column", name, NAMES) for name in self.columns),
        ):
            if value not in allowed:
                raise unknown(key, value, allowed)

    @cached_property
    def _names_by_key(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for name in NAMES:
            headers = [self.columns.get(name, name), name if name in self.optional else ""]
            for key in set(map(header_key, headers)) - {""}:
                found[key] = (*found.get(key, ()), name)
        return found

    @cached_property
    def _probability_keys(self) -> tuple[set[str], list[re.Pattern[str]]]:
        patterns = [wildcard(header) for header in self.probabilities if "*" in header]
        return set(map(header_key, self.probabilities)), patterns

    def holds_probabilities(self, header: str) -> bool:
        if not self.probabilities:
            return False
        keys, patterns = self._probability_keys
        if header_key(header) in keys:
            return True
        return not self.names_of(header) and any(pattern.fullmatch(header) for pattern in patterns)

    @cached_property
    def paths(self) -> tuple[str, ...]:
        """The headers asked for that may lead into a nested value."""
        return tuple(header for header in (*self.columns.values(), *self.probabilities) if "." in header)

    def is_raw(self, header: str) -> bool:
        return self.raw if isinstance(self.raw, bool) else header_key(header) in map(header_key, self.raw)

    def needs(self, header: str) -> bool:
        """Whether the trace is made from the column with this header."""
        return bool(self.names_of(header)) or self.holds_probabilities(header) or self.is_raw(header)

    def names_of(self, header: str) -> tuple[str, ...]:
        """The trace's names for the column with this header."""
        return self._names_by_key.get(header_key(header), ())

    def as_typed(self, header: str) -> bool:
        """Whether the column with this header holds names, however much they look like numbers."""
        return self.is_raw(header) or any(name in AS_TYPED for name in self.names_of(header))


@dataclass(frozen=True)
class Chunk:
    """Some consecutive rows: their numbers in the file, and their cells by header."""

    rows: np.ndarray
    columns: Mapping[str, pa.Array]


def wildcard(pattern: str) -> re.Pattern[str]:
    """Matches the headers that `pattern` stands for, and captures what its first `*` does."""
    parts = re.split(r"\*+", pattern.strip())
    first, *rest = ("[_ -]".join(map(re.escape, re.split("[_ -]", part))) for part in parts)
    # Only the first star can backtrack, so no pattern takes long.
    middle = "".join(f"(?>.*?{part})" for part in rest[1:-1])
    tail = f"{rest[0]}{middle}.*{rest[-1]}" if len(rest) > 1 else rest[0]
    return re.compile(f"{first}(.*?){tail}", re.IGNORECASE)


def distinct_headers(cells: Sequence[str], spec: TableSpec, path: StrPath) -> list[str]:
    """Trimmed headers, with the position added to those that are blank or repeated."""
    headers = [cell.strip() for cell in cells]
    counts = Counter(headers)
    seen: set[str] = set()
    for at, header in enumerate(headers):
        # A fraction is a value, and the lack of a header is the thing to say.
        named = header and not re.fullmatch(r"-?\d*[.,]\d+", header)
        if counts[header] > 1 and named and spec.needs(header) and spec.raw is not True:
            raise InputError(
                f"{path} has {counts[header]} columns called {shown(header)}. Keep one.", kind="two_columns"
            )
        if not header or counts[header] > 1:
            header = f"{header} (column {at + 1})".lstrip()
        while header in seen:
            header += "'"
        seen.add(header)
        headers[at] = header
    return headers


def usual_length(lists: Mapping[str, Sized], spec: TableSpec) -> int:
    """How many rows some named lists hold. Those asked for settle it, since a list of class names is shorter."""
    lengths = Counter(len(lists[name]) for name in [name for name in lists if spec.needs(name)] or lists)
    return max(lengths, key=lambda length: (lengths[length], length), default=0)


def not_columns(what: str, count: int, names: Sequence[str]) -> Note:
    some = ", ".join(map(shown, names[:20]))
    return Note("columns_left_out", f"{what} that are not a column of {count:,} rows were not read: {some}.")
