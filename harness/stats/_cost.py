"""What a gate costs, against a person reviewing every output."""

import math
from dataclasses import dataclass
from numbers import Real

from harness._errors import InputError, shown

OUTPUTS = 1000


@dataclass(frozen=True)
class Costs:
    """The cost of reviewing one output and of serving a wrong one, in one currency. Review misses no error."""

    review: float
    error: float

    @classmethod
    def of(cls, review_cost: object, error_cost: object) -> "Costs | None":
        """The user's two costs, checked; None if neither was given."""
        if review_cost is None and error_cost is None:
            return None
        if review_cost is None or error_cost is None:
            raise InputError(
                "review_cost and error_cost go together. Give both, as in review_cost=0.5 error_cost=20.",
                kind="one_cost",
            )
        return cls(_amount("review_cost", review_cost), _amount("error_cost", error_cost))

    @property
    def review_all(self) -> float:
        """The cost of a thousand outputs with no gate."""
        return OUTPUTS * self.review

    def per_thousand(self, served: float, wrong: float) -> float:
        """1000 ((1 - served) review + wrong error), for the shares of all outputs served, and served wrongly.

        >>> Costs(review=1, error=10).per_thousand(served=0.75, wrong=0.05)
        750.0
        """
        return OUTPUTS * ((1 - served) * self.review + wrong * self.error)


def _amount(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number, 0 or more; got {shown(value)}.", kind="bad_cost")
    return float(value)
