import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.gate._scale import Scale

VALUES = [0, 0.02, 0.5, 0.99, 1, 1.00005, 2, 57.7, 60, 99, 100, 101, -3, np.nan, np.inf]


@pytest.fixture(scope="module", params=[30, 0.2], ids=["from 30%", "from 0.2%"])
def lowest(request):
    return request.param


@pytest.fixture(scope="module")
def certificate(lowest):
    rng = np.random.default_rng(0)
    percent = np.append(lowest, rng.uniform(30, 100, 1999)).round(1)
    rows = {
        "group": ["a"] * 2000,
        "confidence": percent,
        "success": rng.random(2000) < (percent / 100) ** 0.3,
    }
    return harness.certify(harness.read_trace(rows, confidence_scale="percent"), 0.93, units=1)


def table(values):
    return pd.DataFrame({"group": "a", "confidence": np.array(values, dtype=float)})


@pytest.mark.filterwarnings("ignore::harness.HarnessWarning")
@pytest.mark.parametrize("neighbours", [[], [60], [0.5], [0.5] * 40, [60] * 40, [1] * 40])
def test_a_row_is_decided_alike_alone_and_beside_any_neighbours(certificate, neighbours):
    for value in VALUES:
        alone = certificate.decide({"group": "a", "confidence": value})
        beside = certificate.explain(table([value, *neighbours])).iloc[0]
        assert (alone.serve, alone.reason) == (beside["serve"], beside["reason"]), value
        assert np.array_equal(alone.score, beside["score"], equal_nan=True)


def test_one_percent_is_never_taken_for_certainty(certificate, lowest):
    served = [certificate.decide({"group": "a", "confidence": value}).serve for value in (99, 100, 1, 0.99)]
    assert served == [True, True, False, lowest > 1]


def test_a_table_that_may_hold_fractions_is_warned_of_and_the_advice_works(certificate, kinds):
    with pytest.warns(harness.HarnessWarning) as caught:
        assert not certificate.serve(table([1, 0.99, 0.1]))[0]
    assert kinds(caught) == ["scale_unclear"]
    said = harness.read_trace(table([1, 0.99, 0.1]), confidence_scale="as_is")
    assert certificate.serve(said).tolist() == [True, True, False]


def test_a_gate_of_fractions_refuses_percentages_if_it_would_serve_one(make_frame, refused):
    certificate = harness.certify(make_frame(), units=1)
    rows = table([99, 87, 40, 1]).assign(group="g0")
    assert not certificate.serve(rows[:3]).any()
    with refused("percentages_for_fractions"):
        certificate.serve(rows)
    served = certificate.serve(harness.read_trace(rows, confidence_scale="percent"))
    assert served[0] and not served[3]


@given(st.integers(0, 10**8))
def test_a_percentage_becomes_the_fraction_that_one_would_type(millionths):
    assert Scale.PERCENT.one(float(f"{millionths}e-6")) == float(f"{millionths}e-8")
