import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.certificate._diagnosis import diagnose, rough_support


def whole(planner="sequence", **groups):
    frames = [pd.DataFrame({"group": name, "success": np.arange(n) >= e}) for name, (n, e) in groups.items()]
    return harness.certify(pd.concat(frames), signals=[], planner=planner)


@pytest.mark.parametrize(("error", "level"), [(0.0, 0.05), (0.02, 0.001), (0.05, 0.05), (0.09, 0.01)])
def test_the_rough_support_lies_in_the_sawtooth(error, level):
    first, stable = (harness.required_support(error, delta=level, stable=stable) for stable in (False, True))
    assert 0.9 * first <= rough_support(np.array(error), 0.1, level) <= 1.1 * stable


def test_each_reason_is_told_apart():
    certificate = whole(above=(500, 100), few=(20, 0), fine=(500, 5), near=(500, 43), tiny=(3, 1))
    above, few, fine, near, tiny = diagnose(certificate._record)
    assert fine is None
    assert (above.reason, above.more_labels) == ("error_above_target", None)
    assert "no number" in above.remedy
    assert (few.reason, near.reason, tiny.reason) == ("too_few_rows", "error_near_target", "too_few_rows")
    assert few.more_labels < 200 < 2000 < near.more_labels < near.more_labels_overall


@pytest.mark.parametrize(("rows", "errors"), [(60, 3), (200, 15), (1000, 89)])
def test_with_no_reserve_the_forecast_is_for_a_fresh_sample(rows, errors):
    (why,) = diagnose(whole("equal", a=(rows, errors))._record)
    assert why.by == "fresh" and "extend" not in why.remedy
    total, rate = rows + why.more_labels, (why.errors + 0.5) / (rows + 1)
    draws = np.random.default_rng(0).binomial(total, rate, 150)
    assert np.mean([whole("equal", a=(total, wrong)).units[0].certified for wrong in draws]) == pytest.approx(
        0.8, abs=0.1
    )


@pytest.mark.parametrize(("rows", "errors"), [(15, 0), (60, 3), (200, 15)])
@pytest.mark.filterwarnings("ignore:.*equal an earlier sample")
def test_the_forecast_labels_certify_about_four_times_in_five_when_added_with_extend(rows, errors):
    certificate = whole(a=(rows, errors))
    (why,) = diagnose(certificate._record)
    assert why.by == "extend" and "Certificate.extend" in certificate.table()["advice"][0]
    rows_added = pd.DataFrame({"group": ["a"] * why.more_labels})
    wrong = 0
    while certificate.extend(rows_added.assign(success=rows_added.index[::-1] >= wrong)).units[0].certified:
        wrong += 1
    assert 0.76 < stats.binom.cdf(wrong - 1, why.more_labels, (errors + 0.5) / (rows + 1)) < 0.92


def test_a_fresh_sample_is_advised_where_extending_would_take_many_times_the_labels():
    """Too few rows for a strict first rank leave the frozen plan a start that is barely safe."""

    def drawn(size, seed):
        rng = np.random.default_rng(seed)
        confidence = rng.random(size)
        right = rng.random(size) > np.where(confidence > 0.5, 0.002, 0.12)
        return pd.DataFrame({"group": "a", "confidence": confidence, "success": right})

    def certified(size, seed):
        return harness.certify(drawn(size, seed), 0.97, units=1, groups=["a"])

    found = (diagnose(certified(100, seed)._record)[0] for seed in range(30))
    fresh = [why for why in found if why and why.by == "fresh" and why.more_labels]
    assert len(fresh) > 10 and all("fresh random sample" in why.remedy for why in fresh)
    taken = [certified(why.rows + why.more_labels, 100 + at).coverage > 0 for at, why in enumerate(fresh)]
    assert np.mean(taken) > 0.6
