"""How many of a campaign's labels go to its plan."""

from collections.abc import Collection

from harness.plan._planning_rows import only_probabilities

_PLANNING_SHARE, _FITTING_SHARE, _WEAK_SHARE = 0.03, 0.1, 0.15
_MOST_PLANNING = 2_000
# With no more labels than this, none can be spared for planning.
_LEAST_BUDGET = 300


def planning_labels(labels: int, signals: Collection[str], on_hand: int) -> tuple[int, int]:
    """The labels that plan at first, and those that do if the first show that the confidence ranks rows poorly.

    A probability is a score as it is, and takes few labels to place the starts. Other signals must be fitted.
    """
    to_fit = min(max(round(_FITTING_SHARE * labels), 30), labels // 6, _MOST_PLANNING) if signals else 0
    if not only_probabilities(signals) or on_hand >= labels / 2:
        return to_fit, to_fit
    if labels <= _LEAST_BUDGET:
        return 0, 0
    return min(round(_PLANNING_SHARE * labels), to_fit), min(round(_WEAK_SHARE * labels), _MOST_PLANNING)
