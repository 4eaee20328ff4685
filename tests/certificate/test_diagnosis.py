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
