import numpy as np
import pandas as pd
import pytest
from scipy import special

import harness


def _traffic(first, size, worse=0.0, groups="ab"):
    """Calibrated confidences. `worse` adds to the log odds of an error in group a."""
    rng = np.random.default_rng(first)
    group, odds = rng.choice(list(groups), size), rng.normal(-2, 1.5, size)
    success = rng.random(size) > special.expit(odds + worse * (group == "a"))
    ids = [f"r{number}" for number in range(first, first + size)]
    return pd.DataFrame(
        {"id": ids, "group": group, "confidence": special.expit(-odds), "success": 1 * success}
    )


@pytest.fixture(scope="session")
def live():
    return _traffic


@pytest.fixture(scope="session")
def certificate():
    return harness.certify(_traffic(10**8, 3000), tau=0.9, units="groups")
