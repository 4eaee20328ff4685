"""Several models' outputs on the same items, as arrays of items x models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Outputs:
    """What each model gave on each item.

    Attributes:
        group: Indexes `groups`; -1 where the call failed.
        answer: Indexes `answers`; -1 for free text.
        signals: For each model, its signals by name.
        price: Of each call, failed ones included.
        success: 1 or 0, and NaN with no label. A failed call has 0.
    """

    models: Sequence[str]
    groups: Sequence[str]
    answers: Sequence[str]
    group: Ints
    answer: Ints
    signals: Sequence[Mapping[str, Floats]]
    price: Floats
    success: Floats

    def __len__(self) -> int:
        return len(self.group)

    def take(self, items: Ints | Bools) -> "Outputs":
        return replace(
            self,
            **{name: getattr(self, name)[items] for name in ("group", "answer", "price", "success")},
            signals=[{name: values[items] for name, values in own.items()} for own in self.signals],
        )

    def agreement(self, models: Sequence[int], heard: Bools) -> tuple[Bools, Bools, Ints]:
        """Who sides with whom, among these models and given which of them were `heard` (items x models).

        Gives whether model k gave model j's answer, as items x j x k; whether j is the first to give its
        answer; and the most models that agree on another answer than j's.
        """
        answer = self.answer[:, models]
        same = ((answer[:, :, None] == answer[:, None]) & (answer >= 0)[:, None]) | np.eye(
            len(models), dtype=bool
        )
        same &= heard[:, :, None] & heard[:, None]
        first = heard & (same.argmax(axis=2) == np.arange(len(models)))
        return same, first, (~same * same.sum(axis=2, dtype=np.int8)[:, None]).max(axis=2)
