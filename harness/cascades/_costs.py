"""What a cascade and each model alone cost on the labelled items. It describes, and promises nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Share:
    """One model's part in the cascade, and what it does alone.

    Attributes:
        price: Of its mean call.
        asked: The share of the items on which it is asked.
        answers: The share of the served items for which its output is the one served.
        alone: The coverage that `certify` gives it on all the labels; None if that could not be run.
    """

    model: str
    price: float
    asked: float
    answers: float
    alone: float | None


@dataclass(frozen=True)
class Costs:
    """`paid` is the price of all the calls for a mean item. `review` is None where the calls are free."""

    review: float | None
    paid: float
    shares: Sequence[Share]

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Costs":
        return cls(**{**stored, "shares": [Share(**each) for each in stored["shares"]]})

    def per_thousand(self, paid: float, coverage: float | None) -> float | None:
        """The calls for a thousand items, and a review of each that is not served."""
        return (
            None if self.review is None or coverage is None else 1000 * (paid + self.review * (1 - coverage))
        )
