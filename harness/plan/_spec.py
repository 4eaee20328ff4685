"""What is asked for, and the parts that a planner is made of."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real

from harness._checks import probability, whole
from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._notes import Note, Severity
from harness.trace._trace import MAX_UNITS
from harness.trace._values import text

PARTS = {
    "score": ("shrunk", "paper", "confidence"),
    "partition": ("balanced", "mixed", "heldout", "direct", "support", "equal", "random"),
    "grid": ("quantile", "uniform"),
    "start": ("rank", "walk", "projected", "integrated", "exact"),
    "budget": ("walk", "equal", "plugin", "predictive"),
}
_OURS = {"score": "shrunk", "partition": "balanced", "grid": "quantile", "start": "rank", "budget": "walk"}
_PAPERS = {"score": "paper", "grid": "uniform", "start": "projected", "budget": "equal"}
PLANNERS = {"sequence": _OURS} | {
    name: _PAPERS | {"partition": name} for name in ("heldout", "direct", "support", "equal", "random")
}

# The share of delta that is held back for later labels, and the share with up to so many certification rows a unit.
_RESERVE, _SMALL_RESERVE, _SMALL_SAMPLE = 0.055, 0.01, 150
UNLISTED = ("abstain", "serve")


@dataclass(frozen=True)
class Planner:
    """A named planner, with any of its parts swapped. A part left as None is the named planner's own.

    Attributes:
        name: `sequence`, or the paper's `heldout`, `direct`, `support`, `equal` or `random`.
        score: `shrunk`, `paper` or `confidence`.
        partition: `balanced`, `mixed`, or the name of one of the paper's planners.
        grid: `quantile` or `uniform`.
        start: How the first test is chosen: `rank`, `walk`, `projected`, `integrated` or `exact`.
        budget: How delta is shared: `walk`, `equal`, `plugin` or `predictive`.
        share: The share of the labels that plan.
        weights: What a served row of each named group is worth when delta is shared; 1 for the others.
        floors: The least level for the unit that holds each named group.
        reserve: The share of delta held back so that labels can be added later. By default 0.055 for
            `sequence` (0.01 with up to 150 certification rows a unit), and none for the paper's planners.

    >>> Planner("heldout", budget="predictive").part("score")
    'paper'
    """

    name: str = "sequence"
    score: str | None = None
    partition: str | None = None
    grid: str | None = None
    start: str | None = None
    budget: str | None = None
    share: float | None = None
    weights: Mapping[str, float] | None = None
    floors: Mapping[str, float] | None = None
    reserve: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in PLANNERS:
            raise unknown("planner", self.name, PLANNERS)
        for part, choices in PARTS.items():
            if getattr(self, part) not in (None, *choices):
                raise unknown(f"planner.{part}", getattr(self, part), choices)
        if self.share is not None:
            probability("planner.share", self.share)
        if self.reserve not in (None, 0):
            probability("planner.reserve", self.reserve)
        if not isinstance(self.weights, Mapping | None) or not isinstance(self.floors, Mapping | None):
            raise InputError("planner.weights and planner.floors map group names to numbers: {rare: 0.05}.")
        for group, weight in (self.weights or {}).items():
            if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
                raise InputError(
                    f"The weight of {shown(group)} must be 0 or more; got {shown(weight)}.",
                    kind="negative_weight",
                )
        for group, floor in (self.floors or {}).items():
            probability(f"planner.floors.{group}", floor)
        if self.weights and self.part("budget") == "equal":
            raise InputError(
                f"Weights do nothing to equal levels. Add {Key('planner.budget', 'predictive')} (or walk).",
                kind="idle_weights",
            )

    def part(self, part: str) -> str:
        """The choice in force for one part."""
        return getattr(self, part) or PLANNERS[self.name][part]


def held_back(planner: Planner, rows_a_unit: float) -> float:
    """The reserve in force. A small sample needs little: its test, in whole errors, leaves much unspent."""
    if planner.reserve is not None or planner.name != "sequence":
        return planner.reserve or 0.0
    return _RESERVE if rows_a_unit > _SMALL_SAMPLE else _SMALL_RESERVE


def planning_rows(planner: Planner, labels: int) -> int:
    """How many labels plan. A tenth (ours) or a quarter (the paper's), capped where more add nothing."""
    if planner.share is not None:
        return round(planner.share * labels)
    wanted = max(labels // 10, 10) if planner.name == "sequence" else labels
    return min(wanted, labels // 4, 5_000)


@dataclass(frozen=True)
class Target:
    """With probability 1 - delta, every certified one of `units` units serves at precision tau or more.

    Attributes:
        targets: Another precision for some groups, or for all the groups of some parents.
        recall: The share of its right outputs that each certified unit must also serve.
        unlisted: Whether a group that the plan does not name abstains, or goes to a unit by a hash.
    """

    tau: float = 0.9
    delta: float = 0.1
    units: int | str = "auto"
    targets: Mapping[str, float] | None = None
    recall: float | None = None
    unlisted: str = "abstain"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", probability("tau", self.tau))
        object.__setattr__(self, "delta", probability("delta", self.delta))
        if not isinstance(self.units, str):
            object.__setattr__(self, "units", whole("units", self.units, 1))
            refuse_too_many_units(int(self.units))
        elif self.units not in ("auto", "groups"):
            raise InputError(f"units must be a number, 'groups' or 'auto'; got {shown(self.units)}.")
        if not isinstance(self.targets, Mapping | None):
            raise InputError(
                f"targets maps groups or parents to their precision, as {{refund:0.99}}; got {shown(self.targets)}.",
                kind="bad_targets",
            )
        own = {
            str(text(k)): probability(f"The target of {shown(k)}", v) for k, v in (self.targets or {}).items()
        }
        object.__setattr__(self, "targets", dict(sorted(own.items())) or None)
        if self.recall is not None:
            object.__setattr__(self, "recall", probability("recall", self.recall))
        if self.unlisted not in UNLISTED:
            raise unknown("unlisted", self.unlisted, UNLISTED)
        if self.unlisted == "serve" and self.units == "groups":
            raise InputError(
                f"{Key('unlisted', 'serve')} adds unknown groups to merged units, and here each group is its own unit. "
                "Drop it, or pass a number of units.",
                kind="unlisted_unmerged",
            )

    @property
    def alpha(self) -> float:
        return 1 - self.tau

    def least_units(self, groups: int) -> int:
        """The number of units, as far as it is known before planning, given that of the groups."""
        return self.units if isinstance(self.units, int) else max(groups, 1) if self.units == "groups" else 1

    def given(self, signals: Collection[str]) -> "Target":
        """With no signal to rank by, `auto` means one unit a group."""
        return (
            replace(self, units="groups")
            if self.units == "auto" and not signals and self.unlisted != "serve"
            else self
        )

    def cautions(self) -> list[Note]:
        weak = (
            f"With delta={self.delta:g} the certificate may be false {self.delta:.0%} of the time. delta is the "
            f"chance of being wrong, not the confidence: {self.delta:.0%} confidence is delta={1 - self.delta:g}."
        )
        return [Note("weak_delta", weak, severity=Severity.WARNING)] if self.delta >= 0.5 else []


def refuse_too_many_units(units: int) -> None:
    if units > MAX_UNITS:
        raise InputError(
            f"That makes {units:,} units, and the limit is {MAX_UNITS:,}. Pass a smaller {Key('units')}.",
            kind="too_many_units",
        )
