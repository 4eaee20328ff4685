"""Expected coverage by listing every sample. It is the reference for `harness.stats`, so it uses none of it."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from harness._types import Floats, Ints


def enumerated_values(served: Floats, errors: Floats, rows: int, alpha: float, level: float) -> Floats:
    """A unit's expected coverage, as [first test alone, whole walk] x [high start, low start].

    `served` and `errors` are its shares of all traffic at a high threshold and at a low one.
    """
    counts, ways = states(rows)
    wrong, right = np.diff(errors, prepend=0), np.diff(served - errors, prepend=0)
    shares = np.maximum([wrong[0], right[0], wrong[1], right[1], 1 - served[1]], 0)
    chance = ways.copy()
    for share, column in zip(shares, counts, strict=True):
        chance *= (share ** np.arange(rows + 1))[column]
    passing = _passing(rows, alpha, level)
    high = passing[counts[0] + counts[1], counts[0]]
    low = passing[rows - counts[4], counts[0] + counts[2]]
    first = served * [chance[high].sum(), chance[low].sum()]
    return np.array([first, first + np.array([(served[1] - served[0]) * chance[high & low].sum(), 0])])


@lru_cache(maxsize=4)
def states(rows: int) -> tuple[Ints, Floats]:
    """Every way to share `rows` rows among five categories, as (category, state), and its coefficient."""
    bars = np.array(list(combinations(range(rows + 4), 4)))
    counts = np.ascontiguousarray(np.diff(bars, prepend=-1, append=rows + 4).T - 1)
    factorial = np.array([float(math.factorial(n)) for n in range(rows + 1)])
    return counts, factorial[rows] / factorial[counts].prod(axis=0)


def set_partitions(items: Sequence[int]) -> Iterator[list[tuple[int, ...]]]:
    if not items:
        yield []
        return
    for rest in set_partitions(items[1:]):
        yield [(items[0],), *rest]
        for index, block in enumerate(rest):
            yield [*rest[:index], (items[0], *block), *rest[index + 1 :]]


@lru_cache(maxsize=4)
def _passing(rows: int, alpha: float, level: float) -> np.ndarray:
    """Whether each (served, errors) passes, from the binomial sum written out."""
    terms = [
        [math.comb(n, e) * alpha**e * (1 - alpha) ** (n - e) for e in range(rows + 1)]
        for n in range(rows + 1)
    ]
    return np.cumsum(terms, axis=1) <= level
