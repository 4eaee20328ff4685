"""A checked trace as plain arrays."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness._types import Bools, Floats, Ints
from harness.trace._trace import ROLES

PLAN, CERTIFY, DEPLOY, SHIFTED = range(len(ROLES))
FREE = -1


@dataclass(frozen=True, eq=False)
class Rows:
    """Labelled rows. `group` indexes `names`. A signal is non-finite only where the user allowed it."""

    names: Sequence[str]
    group: Ints
    success: Bools
    signals: Mapping[str, Floats]

    def __len__(self) -> int:
        return self.group.size

    def take(self, index: Ints | Bools | slice) -> "Rows":
        signals = {name: values[index] for name, values in self.signals.items()}
        return Rows(self.names, self.group[index], self.success[index], signals)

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
        notes: What was done with missing values.
        kept: Positions of `rows` in the frame; None if they are all of it.
    """

    rows: Rows
    role: Ints | None = None
    cluster: Ints | None = None
    groups: tuple[str, ...] | None = None
    parents: Mapping[str, str] | None = None
    notes: tuple[str, ...] = ()
    kept: Ints | None = None

    def digest(self) -> str:
        """SHA-256 of the values that certification reads, whatever file or dtypes they came from."""
        rows = self.rows
        sha = hashlib.sha256(json.dumps([list(rows.names), list(rows.signals)]).encode())
        columns = [(rows.group, "<i4"), (rows.success, "?"), (self.role, "i1"), (self.cluster, "<i4")]
        for values, dtype in [*columns, *((values, "<f8") for values in rows.signals.values())]:
            if values is not None:
                sha.update(np.ascontiguousarray(values, dtype=dtype).data)
            sha.update(b"|")
        return sha.hexdigest()
