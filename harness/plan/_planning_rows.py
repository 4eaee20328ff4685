"""How many of the labels plan. The rest are evidence."""

from collections.abc import Callable, Collection

from harness.plan._curves import looks_weak
from harness.plan._knowledge import FEWEST_TO_FIT, mostly_tied, usable
from harness.plan._spec import Planner, Target, planning_rows
from harness.trace._rows import Rows

# A model's own confidence needs only this share of the labels, and this many, to place a grid and the first ranks.
_FEW_SHARE, _FEWEST = 0.03, 5
# With up to so many labels a unit, each one counts, and only this share plans.
_BARELY, _LEAST_SHARE = 120, 0.01
# A unit with this many labels barely misses those that plan, and they insure it against a weak confidence.
_PLENTY = 1000
# Planning goes on if a weak confidence fits its rows better than a strong one by so much in log likelihood: with
# too few rows to fit a score, and with more. Going on costs up to 0.03 of coverage, and stopping wrongly up to 0.5.
_DOUBT_OF_FEW, _DOUBT = 0.5, -0.3


def only_probabilities(signals: Collection[str]) -> bool:
    """Whether there is a confidence, and no other signal that is likely to add to it."""
    return "confidence" in signals and not set(signals) - {"confidence", "margin", "entropy"}


def rows_to_plan(
    planner: Planner, target: Target, groups: int, labels: int, first: Callable[[int], Rows]
) -> int:
    """The planner's usual number; or only a few, where labels are scarce and those few show a good confidence.

    Args:
        groups: The number of groups that were declared.
        first: Gives the first so many rows of a random order. All that are read here plan.
    """
    usual = planning_rows(planner, labels)
    units = target.least_units(groups)
    scarce = labels < _PLENTY or (units > 1 and labels <= _PLENTY * units)
    by_rank = planner.part("start") == "rank" and not target.recall
    if not (scarce and by_rank and planner.name == "sequence" and planner.share is None):
        return usual
    share = _LEAST_SHARE if labels <= _BARELY * units else _FEW_SHARE
    few = min(max(round(share * labels), _FEWEST), usual)
    rows = usable(first(few))
    if not len(rows) or not only_probabilities(rows.signals) or mostly_tied(rows.signals["confidence"]):
        return usual
    doubt = _DOUBT_OF_FEW if len(rows) < FEWEST_TO_FIT else _DOUBT
    return usual if looks_weak(rows, rows, target.tau, doubt) else few
