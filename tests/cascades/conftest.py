from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import harness

CLASSES = ["cat", "dog", "fox"]
PRICES = {"small": 1, "medium": 4, "large": 12}


def outputs(items=1500, seed=0, missing=0.0, first_id=0):
    """Three models, each better than the last. `medium` has no confidence, and `large` has a scale of its own."""
    rng = np.random.default_rng(seed)
    label, tables = rng.integers(3, size=items), {}
    for name, skill in zip(PRICES, (2, 3, 6), strict=True):
        chance = 1 / 3 + 2 / 3 * rng.beta(skill, 0.8, items)
        answer = np.where(rng.random(items) < chance, label, (label + rng.integers(1, 3, items)) % 3)
        columns = {"prediction": np.array(CLASSES)[answer], "label": np.array(CLASSES)[label]}
        signal = {"small": {"confidence": chance}, "large": {"confidence": np.round(20 * chance)}}
        table = pd.DataFrame({"id": first_id + np.arange(items), **columns, **signal.get(name, {})})
        tables[name] = table[rng.random(items) >= missing]
    return tables


def read_in_two_ways(second):
    """Logits, a table with headers of its own and percentages, and the traces of the two."""
    rng = np.random.default_rng(0)
    label = rng.integers(3, size=600)
    weak, strong = (rng.normal(size=(600, 3)) + skill * np.eye(3)[label] for skill in (1.5, 2.5))
    own = pd.DataFrame(
        {"guess": strong.argmax(axis=1), "y": label, "sure": np.round(30 + 9 * strong.max(axis=1))}
    )
    read = harness.read_trace(
        own, prediction="guess", label="y", confidence="sure", confidence_scale="percent"
    )
    return weak, own, {"a": harness.Trace.from_probabilities(weak, label, logits=True), second: read}


def requests(tables):
    """For each id, every model's output as a request, or None where it has no row."""
    rows = {name: table.set_index("id").to_dict("index") for name, table in tables.items()}
    ids = dict.fromkeys(item for table in tables.values() for item in table["id"])
    return {item: {name: own.get(item) for name, own in rows.items()} for item in ids}


def stepped(decide, given):
    """The last step, where a model's output is handed over only once it is asked for."""
    so_far = {}
    while True:
        step = decide(so_far)
        ask = step["ask"] if isinstance(step, dict) else step.ask
        if ask is None:
            return step
        so_far[ask] = given[ask]


@pytest.fixture(scope="session")
def kit():
    helpers = outputs, read_in_two_ways, requests, stepped
    return SimpleNamespace(prices=PRICES, **{each.__name__: each for each in helpers})


@pytest.fixture(scope="session")
def labelled():
    return outputs(missing=0.1)


@pytest.fixture(scope="session")
def chain(labelled):
    return harness.cascade(labelled, PRICES, review_cost=100, tau=0.93, targets={"fox": 0.97}, groups=CLASSES)
