import numpy as np
import pandas as pd
import pytest

from harness.sheets._items import Items


@pytest.fixture
def items():
    """Sixty outputs of a classifier, numbered as a monitor would number them."""
    rng = np.random.default_rng(0)
    predicted = rng.choice(["refund", "search", "other"], 60)
    frame = pd.DataFrame(
        {
            "id": [f"t{row}" for row in range(60)],
            "prediction": predicted,
            "group": predicted,
            "confidence": rng.random(60),
            "text": [f"ticket {row}, café" for row in range(60)],
        }
    )
    return Items("owner", frame, 1000 + 7 * np.arange(60), signals=["confidence"])


@pytest.fixture
def sheet(items):
    return items.sheet(items.numbers[:30]).assign(success=[1, 1, 0] * 10)
