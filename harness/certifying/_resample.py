"""Thinning rows to another mix. Each function reads strata or ratios alone, and never takes a row twice."""

import numpy as np

from harness._errors import InputError
from harness._types import Bools, Floats, Ints
from harness.stats._binomial import binomial_cdf

RUN_OUT = 1e-4


def rejection_sample(acceptance: Floats, rng: np.random.Generator) -> Bools:
    """Keep each row with its own chance. If that is in proportion to the true density ratio, then, given
    their number, the kept rows are independent draws from the deployment mix."""
    return rng.random(acceptance.size) < acceptance


def sample_size(counts: Ints, shares: Floats) -> int:
    """The largest m with sum_s P(Bin(m, shares_s) > counts_s) <= RUN_OUT."""
    low, high = 0, int(counts.sum())
    while low < high:
        size = (low + high + 1) // 2
        if (1 - binomial_cdf(counts, size, shares)).sum() <= RUN_OUT:
            low = size
        else:
            high = size - 1
    return low


def multinomial_sample(stratum: Ints, shares: Floats, rng: np.random.Generator) -> Bools:
    """Independent draws from the mix with these shares, whatever the table's own shares are.

    Were each stratum endless, multinomial counts of its rows would be such a sample exactly. This is that
    sample or a refusal, so it certifies falsely no more often. Redrawing or clipping would favour samples
    with few rows of the scarce stratum.
    """
    counts = np.bincount(stratum, minlength=shares.size)
    wanted = rng.multinomial(sample_size(counts, shares), shares)
    if (wanted > counts).any():
        raise InputError(
            f"The draw for mix.shares ran out of rows, as at most 1 in {1 / RUN_OUT:,.0f} does. "
            "No result was seen, so you may pass another seed.",
            kind="draw_ran_out",
        )
    return _random_rows(stratum, wanted, rng)


def proportional_sample(stratum: Ints, shares: Floats, rng: np.random.Generator) -> Bools:
    """As many rows as fit the shares, or all if a stratum is absent. For rows that are not evidence."""
    counts = np.bincount(stratum, minlength=shares.size)
    size = (counts[shares > 0] / shares[shares > 0]).min()
    return _random_rows(stratum, np.rint(size * shares).astype(np.int64) if size else counts, rng)


def _random_rows(stratum: Ints, wanted: Ints, rng: np.random.Generator) -> Bools:
    order = rng.permutation(stratum.size)
    order = order[np.argsort(stratum[order], kind="stable")]
    ordered = stratum[order]
    kept = np.empty(stratum.size, dtype=bool)
    kept[order] = np.arange(stratum.size) - np.searchsorted(ordered, ordered) < wanted[ordered]
    return kept
