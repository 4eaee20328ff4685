"""Our partitions, and the number of units that `units=auto` settles on."""

import math
from collections.abc import Callable

import numpy as np

from harness._types import Ints
from harness.plan._forecast import Forecast
from harness.plan._partitions import even_runs, heaviest_first, partition
from harness.stats._counts import effective_units

_KEEP = 0.9
_AS_BALANCED = 0.95
# A forecast below this is too small to be worth splitting, or to take nine tenths of.
_HOPELESS = 0.01
_SCAN = 8


def mixed(forecast: Forecast, parent: Ints, units: int, rng: np.random.Generator) -> Ints:
    """Units of equal traffic, blind to reliability, so that easy groups carry hard ones."""
    return partition(heaviest_first, rng.permutation(parent.size), forecast.shares, parent, units)


def graded(forecast: Forecast, parent: Ints, rival: Ints, rng: np.random.Generator) -> Ints | None:
    """Units of equal traffic from easy to hard, so that some certify when labels are too few for all.

    None if they would be less balanced than the units of `rival`.
    """
    units = int(rival.max()) + 1
    order = np.lexsort((rng.random(parent.size), forecast.rank))
    unit = partition(even_runs, order, forecast.shares, parent, units)
    own, other = (effective_units(np.bincount(which, forecast.shares)) for which in (unit, rival))
    return unit if own >= _AS_BALANCED * other else None


def finest(coverage: Callable[[int], float], fewest: int, most: int) -> int:
    """The largest J whose expected coverage is nine tenths of that of the fewest units allowed.

    A few candidates are all tried. Among many, coverage is taken to fall with J, and J is found to 10%.
    """
    if most <= fewest or (coarsest := coverage(fewest)) < _HOPELESS:
        return fewest
    if most - fewest <= _SCAN:
        return next(
            (units for units in range(most, fewest, -1) if coverage(units) >= _KEEP * coarsest), fewest
        )
    low, high = fewest, most + 1
    while high - low > max(1, low // 10):
        middle = min(max(round(math.sqrt(low * high)), low + 1), high - 1)
        low, high = (middle, high) if coverage(middle) >= _KEEP * coarsest else (low, middle)
    return most if high > most > low and coverage(most) >= _KEEP * coarsest else low
