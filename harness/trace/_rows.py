"""A checked trace as plain arrays."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness._notes import Note
from harness._types import Bools, Floats, Ints
from harness.trace._columns import ROLES

PLAN, CERTIFY, DEPLOY, SHIFTED = range(len(ROLES))
# A row that is not pinned to a role, and a row that has none because another stands for its cluster.
FREE, SPARE = -1, len(ROLES)
_SALTED_ROWS, _SALTED_CHANGES = 128, 100_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Labelled rows. `group` indexes `names`. A signal is non-finite only where the user allowed it.

    `presumed` marks the rows that have no outcome and count as failures; None if there are none.
    """

    names: Sequence[str]
    group: Ints
    success: Bools
    signals: Mapping[str, Floats]
    presumed: Bools | None = None

    def __len__(self) -> int:
        return self.group.size

    def take(self, index: Ints | Bools | slice) -> "Rows":
        signals = {name: values[index] for name, values in self.signals.items()}
        presumed = None if self.presumed is None else self.presumed[index]
        return Rows(self.names, self.group[index], self.success[index], signals, presumed)

    def present(self) -> list[str]:
        """The names that occur in these rows, sorted."""
        return sorted(self.names[code] for code in np.flatnonzero(np.bincount(self.group)).tolist())

    def among(self, names: Sequence[str]) -> "Rows":
        """The rows whose group is in `names`, with `group` indexing that list."""
        position = {name: code for code, name in enumerate(names)}
        group = np.array([position.get(name, -1) for name in self.names], dtype=np.int32)[self.group]
        return replace(self, names=tuple(names), group=group).take(group >= 0)


@dataclass(frozen=True, eq=False)
class Labelled:
    """A trace that passed validation.

    Attributes:
        rows: Every row with an outcome.
        role: The pinned role of each row, or FREE; None if no row is pinned.
        cluster: The cluster code of each row; None if rows are independent.
        groups: The declared groups, if any.
        parents: The parent of each group, if groups have parents.
        notes: What was done with missing values, and what speaks against the rows.
        kept: Positions of `rows` in the frame; None if they are all of it.
        skipped: The cluster code of each row that was left out for having no outcome.
        skipped_role: The pinned role of each of those, if `role` is given.
        picked: How the rows of a cluster were picked for outcomes and pins. None in a recount of a certificate
            from before that could be said.
        counted: For rows that were already drawn from their clusters, `Drawn.counted`.
        item: For items with several outputs, the code of each row's item. `cluster` is then None.
        format_1: Split these rows as format 1 did. Only for recounting a certificate of that format.
    """

    rows: Rows
    role: Ints | None = None
    cluster: Ints | None = None
    groups: tuple[str, ...] | None = None
    parents: Mapping[str, str] | None = None
    notes: tuple[Note, ...] = ()
    kept: Ints | None = None
    skipped: Ints | None = None
    skipped_role: Ints | None = None
    picked: str | None = "unknown"
    counted: Bools | None = None
    item: Ints | None = None
    format_1: bool = False

    def digest(self) -> str:
        """SHA-256 of the values that certification reads, whatever file or dtypes they came from."""
        rows = self.rows
        header = json.dumps([list(rows.names), list(rows.signals)])
        return _sha256(header, [*self._coded(), *((values, "<f8") for values in rows.signals.values())])

    @cached_property
    def salt(self) -> str:
        """A hash of the rows, which seeds their draws beside the user's seed.

        With the seed alone, everyone would draw the same positions, and in files sorted by outcome the luck of
        that one draw would be everyone's bias. Signals enter coarsely, so that rounding moves no row's role.
        """
        if self.format_1:
            return ""
        signals = self.rows.signals
        step = len(self.rows) // _SALTED_ROWS + 1
        names = ["confidence"] if "confidence" in signals else sorted(signals)
        coarse = [np.nan_to_num(signals[name][::step]).clip(-6e4, 6e4) + 0.0 for name in names]
        # A sorted signal of few values shows little in a sample of rows, and much in where it changes.
        changes = [np.diff(signals[name][:_SALTED_CHANGES]) != 0 for name in names]
        columns = [*self._coded(), *((each, "<f2") for each in coarse), *((each, "?") for each in changes)]
        return _sha256("", columns)[:32]

    def _coded(self) -> list[tuple[np.ndarray | None, str]]:
        cluster = self.cluster if self.item is None else self.item
        return [(self.rows.group, "<i4"), (self.rows.success, "?"), (self.role, "i1"), (cluster, "<i4")]


def _sha256(header: str, columns: Sequence[tuple[np.ndarray | None, str]]) -> str:
    sha = hashlib.sha256(header.encode())
    for values, dtype in columns:
        if values is not None:
            sha.update(np.ascontiguousarray(values, dtype=dtype).data)
        sha.update(b"|")
    return sha.hexdigest()
