"""Why a unit abstains, and about how many more labels would change that.

This is advice read from the certification counts after the fact. It never feeds back into the certificate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness._keys import Key
from harness._types import Floats, Ints
from harness.certificate._certifier import first_ranks
from harness.certificate._evidence import Fixed
from harness.certificate._record import Record
from harness.stats._binomial import binomial_cdf, fewest_served
from harness.stats._sequential import later_cutoff

CHANCE = 0.8
EXTEND = Key("task", "extend", "Certificate.extend")
# Thresholds are compared at these shares of a unit's rows, since the best of hundreds would be mostly luck.
_SHARES = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0])
_FEWEST_TO_JUDGE = 10
_WORDS = {
    "too_few_rows": "too few rows",
    "error_near_target": "error too near the target",
    "error_above_target": "error above the target",
    "recall_below_floor": "recall not shown",
}
# An extension has little level to spend. If it needs this many times the labels of a fresh sample, that is advised.
DEARER = 4
# Added rows that a threshold serves, as multiples of those it has served.
_GROWTH = np.geomspace(0.02, 2000, 100)


@dataclass(frozen=True)
class Diagnosis:
    """Why one unit abstains, and what would help.

    Attributes:
        reason: "too_few_rows", "error_near_target" or "error_above_target", where precision was not shown; or
            "recall_below_floor".
        rows: The unit's certification rows.
        served, errors: The counts at its most promising threshold; for recall, its right rows and those missed.
        more_labels: More labels from this unit for an 80% chance of passing; None if there is no such number.
        more_labels_overall: The same in labels from all traffic, at today's mix.
        by: How labels may be added: "extend", "campaign", or "fresh" where the old ones cannot be used again.
    """

    reason: str
    rows: int
    served: int
    errors: int
    more_labels: int | None = None
    more_labels_overall: int | None = None
    by: str = "fresh"

    @property
    def words(self) -> str:
        return _WORDS[self.reason]

    @property
    def why(self) -> str:
        if self.reason == "recall_below_floor":
            return f"{self.words} (precision holds only where {self.errors:,} of {self.served:,} right rows are missed)"
        seen = f"at best {self.errors:,} wrong of {self.served:,}" if self.rows else "it has none"
        return f"{self.words} ({seen})"

    @property
    def remedy(self) -> str:
        if self.reason == "recall_below_floor":
            return (
                f"more labels may lower its threshold, if {EXTEND} adds them or all are fresh; "
                "a lower target or floor needs fresh labels"
            )
        if self.by == "campaign" and self.reason != "error_above_target":
            return "further rounds of the campaign may certify it"
        if self.more_labels is not None and self.by == "extend":
            return (
                f"needs about {self.more_labels_overall:,} more labels drawn at random from all traffic, of which "
                f"about {self.more_labels:,} will be its own, added with {EXTEND}"
            )
        if self.more_labels is not None:
            own = round_up(self.rows + self.more_labels)
            return (
                f"needs a fresh random sample of all traffic, large enough to hold about {own:,} of its rows"
            )
        if self.reason == "too_few_rows":
            return "too few to say how many labels would do"
        if self.reason == "error_near_target":
            return "at this error no number of labels will do, though the true error may be lower"
        return "at this error no number of labels will do"


def diagnose(record: Record) -> list[Diagnosis | None]:
    """A diagnosis for each unit that abstains; None for each that is certified."""
    counts, sizes, plan = record.counts, record.rows, record.plan
    found: list[Diagnosis | None] = [None] * len(plan.units)
    abstaining, alphas = np.flatnonzero(record.ends < 0), plan.alphas(record.tau)
    growth = _growth_to_pass(record, abstaining) if plan.reserve else np.full(abstaining.size, np.inf)
    for index, times in zip(abstaining.tolist(), growth.tolist(), strict=True):
        unit, served, errors, alpha = (
            plan.units[index],
            counts.served[index],
            counts.errors[index],
            alphas[index],
        )
        if (end := record.precise[index]) >= 0:
            missed, right = (int(table[index, end]) for table in counts.missed())
            why = Diagnosis("recall_below_floor", int(served[-1]), right, missed)
        elif record.evidence.grows_by == "campaign":
            why = _in_campaign(served, errors, [unit.start, unit.second_start], alpha)
        else:
            # A unit that the budget passed over gets its share back once it has the rows to use it.
            level = max(unit.level, record.delta / len(plan.units))
            why = _diagnose(served, errors, alpha, level, sizes["certify"], sizes["plan"])
            afresh = math.inf if why.more_labels is None else why.rows + why.more_labels
            if times < math.inf and times * why.rows <= DEARER * afresh:
                # Samples of only some units add to a unit's rows, and leave its share of the traffic as it was.
                share = max(record.traffic[index, -1], 1) / max(record.traffic_rows, 1)
                overall = why.rows / share if record.traffic_rows < sizes["certify"] else sizes["certify"]
                more, overall = round_up(times * why.rows), round_up(times * overall)
                reason = "error_near_target" if why.reason == "error_above_target" else why.reason
                why = replace(why, reason=reason, more_labels=more, more_labels_overall=overall, by="extend")
        found[index] = why
    return found


def _growth_to_pass(record: Record, units: Ints) -> Floats:
    """The added rows, as a multiple of those so far, that give a walk of the frozen plan an 80% chance to begin."""
    assert isinstance(record.evidence, Fixed)
    plan, now, first = record.plan, record.counts, record.evidence.looks[0]
    alpha, level = plan.alphas(record.tau)[units, None], plan.column("level")[units, None]
    least = np.full(units.size, np.inf)
    rank = np.array(first_ranks(plan, first, record.tau))
    starts = np.where(rank > 0, (first.served < rank[:, None]).sum(axis=1), plan.column("start"))
    for start, first_rank, tested, reserve in (
        (starts[units], rank[units, None], level, plan.reserve * level),
        (plan.column("second_start")[units], 0, 0 * level, plan.column("second_level")[units, None]),
    ):
        served, errors, at_first = (
            table[units, start][:, None] for table in (now.served, now.errors, first.served)
        )
        # The test at a first rank leaves less of its level for added rows than the next threshold's would.
        added, at_first = np.ceil(served * _GROWTH), np.where(first_rank, first_rank, at_first)
        slope, intercept = later_cutoff(served + added, at_first, alpha, tested, reserve)
        allowed = (intercept / slope).max(axis=-1)
        for _ in range(3):  # Newton's steps, from the best single bet to their mixture
            terms = np.exp(intercept - slope * allowed[..., None])
            allowed += np.log(terms.sum(axis=-1)) * terms.sum(axis=-1) / (terms * slope).sum(axis=-1)
        chance = binomial_cdf(np.floor(allowed) - errors, added, _likely_error(errors, served, alpha))
        # The chance is a sawtooth, so take the size from which it stays high enough.
        enough = (
            np.logical_and.accumulate(chance[:, ::-1] >= CHANCE, axis=1)[:, ::-1]
            & (reserve > 0)
            & (served > 0)
        )
        least = np.minimum(least, np.where(enough, _GROWTH, np.inf).min(axis=1))
    return least


def _likely_error(errors: Ints, served: Ints, alpha: Floats | float) -> Floats:
    """Jeffreys' estimate. With no error seen it can land just under a strict target, and call for endless labels."""
    rate = (errors + 0.5) / (served + 1)
    return np.where((errors == 0) & (rate < alpha), np.minimum(rate, alpha / 2), rate)


def _in_campaign(served: Ints, errors: Ints, starts: list[int], alpha: float) -> Diagnosis:
    best = min(starts, key=lambda at: (errors[at] + 2 * alpha) / (served[at] + 1))
    unsafe = served[best] >= _FEWEST_TO_JUDGE and binomial_cdf(errors[best] - 1, served[best], alpha) > 0.95
    reason = "error_above_target" if unsafe else "too_few_rows"
    return Diagnosis(reason, int(served.max()), int(served[best]), int(errors[best]), by="campaign")


def rough_support(error: Floats, alpha: float, level: float) -> Floats:
    """Served rows for an 80% chance of passing: a smooth curve through the sawtooth, by Cornish-Fisher."""
    z, power = -special.ndtri(level), special.ndtri(CHANCE)
    spread = z * math.sqrt(alpha * (1 - alpha)) + power * np.sqrt(error * (1 - error))
    skew = 0.5 - (1 - 2 * alpha) * (z * z - 1) / 6 + (1 - 2 * error) * (power * power - 1) / 6
    margin = np.maximum(alpha - error, 1e-12)
    root = (spread + np.sqrt(np.maximum(spread**2 + 4 * margin * skew, 0))) / (2 * margin)
    return np.where(error < alpha, np.maximum(root**2, fewest_served(alpha, level)), np.inf)


def _diagnose(
    served: Ints, errors: Ints, alpha: float, level: float, certified: int, planned: int
) -> Diagnosis:
    rows = int(served[-1])
    if not rows:
        return Diagnosis("too_few_rows", 0, 0, 0)
    tried = np.unique(np.searchsorted(served, np.maximum(_SHARES * rows, min(_FEWEST_TO_JUDGE, rows))))
    served, errors = served[tried], errors[tried]
    rate = _likely_error(errors, served, alpha)
    needed = rough_support(rate, alpha, level) * rows / served
    if np.isinf(needed).all():
        # No estimate is below the target. Only an error that is significantly above it condemns the unit.
        best = int(np.argmin(rate))
        if rows >= _FEWEST_TO_JUDGE and binomial_cdf(errors[best] - 1, served[best], alpha) > 0.95:
            reason = "error_above_target"
        else:
            reason = "too_few_rows" if rows < 2 * fewest_served(alpha, level) else "error_near_target"
        return Diagnosis(reason, rows, int(served[best]), int(errors[best]))
    best = int(np.argmin(needed))
    # A unit that would have passed from another start needs a better plan, which also takes labels.
    growth = max(needed[best] / rows - 1, 0.25) * (1 + planned / certified)
    few = rate[best] <= alpha / 2 or served[best] < fewest_served(alpha, level)
    return Diagnosis(
        "too_few_rows" if few else "error_near_target",
        rows,
        int(served[best]),
        int(errors[best]),
        round_up(growth * rows),
        round_up(growth * certified),
    )


def round_up(value: float) -> int:
    """Up to two significant digits, which is all that a forecast deserves."""
    step = 10 ** max(int(math.log10(max(value, 1))) - 1, 0)
    return math.ceil(value / step) * step
