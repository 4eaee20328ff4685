import numpy as np
import pandas as pd
import pytest

import harness
from harness.score._shrunk import _robust_term, _term

SIGNALS = {
    "mean_logprob": lambda chance, odd: np.where(odd, -9999, np.log(chance)),
    "entropy": lambda chance, odd: np.where(odd, 1e6, -np.log(chance)),
    "confidence": lambda chance, odd: np.where(odd, 1e-11, chance),
}


def coverage(name, share, seed):
    rng = np.random.default_rng(seed)
    chance, odd = rng.beta(5, 1, 3000), rng.random(3000) < share
    rows = {"group": "a", "success": rng.random(3000) < chance, "output_length": rng.normal(3, 1, 3000)}
    frame = pd.DataFrame(rows | {name: SIGNALS[name](chance, odd)})
    return harness.certify(frame, tau=0.9, units=1, seed=seed).serve(frame).mean()


@pytest.mark.parametrize("name", SIGNALS)
def test_a_stand_in_value_in_a_few_rows_costs_little_coverage(name):
    clean, spoilt = (np.mean([coverage(name, share, seed) for seed in range(4)]) for share in (0, 0.02))
    assert clean > 0.55 and spoilt > clean - 0.1


def test_an_ordinary_signal_is_not_clipped():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000)
    assert _robust_term("x", values, values > rng.logistic(size=values.size)) == _term("x", values)


def test_a_tail_that_tells_right_from_wrong_is_kept():
    rng = np.random.default_rng(0)
    chance = np.where(rng.random(3000) < 0.8, 1 - 1e-6 * rng.random(3000), rng.uniform(0.1, 1, 3000))
    assert _robust_term("mean_logprob", np.log(chance), rng.random(3000) < chance).low < -2
