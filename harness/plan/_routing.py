"""Which unit a group belongs to. Certifying and serving both route with this."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness._types import Ints


@dataclass(frozen=True)
class Routing:
    """`groups` has each unit's groups. The units at the positions `open` share all other groups, by a hash."""

    groups: tuple[tuple[str, ...], ...]
    open: tuple[int, ...]

    def lists(self, group: str) -> bool:
        return group in self._listed

    def unit_of(self, group: str) -> int:
        """The index of the group's unit, or -1."""
        unit = self._listed.get(group)
        if unit is not None:
            return unit
        if not self.open:
            return -1
        return self.open[zlib.crc32(group.encode(errors="surrogatepass")) % len(self.open)]

    def units_of(self, names: Sequence[str]) -> Ints:
        """`unit_of` each name, and then -1, for a row with no name."""
        return np.array([*map(self.unit_of, names), -1], dtype=np.int32)

    @cached_property
    def _listed(self) -> dict[str, int]:
        return {group: index for index, groups in enumerate(self.groups) for group in groups}
