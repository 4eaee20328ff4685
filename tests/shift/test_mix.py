import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.certifying import _resample
from harness.certifying._ratios import estimate_ratios
from harness.certifying._settings import Settings, evidence
from harness.plan._spec import Planner, Target
from harness.trace._rows import CERTIFY, PLAN, SHIFTED, Rows

SHARES = {"column": "hard", "shares": {0: 0.7, 1: 0.3}}
RATIOS = {"column": "hard", "ratios": {0: 0.7 / 0.9, 1: 0.3 / 0.1}}


def just_unsafe(rng, rows=2000):
    """Error 0.047 as labelled, where a tenth of the rows is hard, and 0.101 where three tenths are."""
    hard = rng.random(rows) < 0.1
    success = rng.random(rows) >= np.where(hard, 0.29, 0.02)
    return pd.DataFrame({"group": "all", "hard": hard.astype(int), "success": success})


def clustered(rng):
    frame = just_unsafe(rng, 1000)
    return frame.loc[frame.index.repeat(np.where(frame["success"], 6, 2))].reset_index(names="cluster")


def pinned(rng):
    frame = just_unsafe(rng)
    easy = (frame["hard"] == 0) & (frame.index % 3 == 0)
    return frame.assign(role=np.where(easy, "certify", np.where(frame.index % 10 == 1, "plan", "")))


def certified(frame, **options):
    return harness.certify(frame, signals=[], **options).units[0].certified


def thinned(frame, mix, seed=0, **options):
    settings = Settings(Target(), Planner(), seed, mix=mix, **options)
    return evidence(harness.Trace(frame, signals=[]), settings)[0]


@pytest.mark.parametrize(
    "draw, mix", [(just_unsafe, SHARES), (just_unsafe, RATIOS), (clustered, SHARES), (pinned, SHARES)]
)
def test_false_certificates_stay_within_delta_on_a_just_unsafe_mix(draw, mix):
    rng, runs = np.random.default_rng(0), 400
    false = sum(certified(draw(rng), mix=mix, seed=seed) for seed in range(runs))
    assert 0.02 * runs < false <= 0.1 * runs
    assert all(certified(draw(rng)) for _ in range(5))


def test_a_safe_mix_is_certified_and_named_in_the_guarantee():
    frame = just_unsafe(np.random.default_rng(0), 10_000)
    certificate = harness.certify(frame, tau=0.85, signals=[], mix=SHARES)
    assert certificate.guaranteed and certificate.coverage == 1
    assert "'hard' at the shares '0' 70%, '1' 30%" in certificate.guarantee
    assert any("of 10,000 rows" in note for note in certificate.notes)


def test_stratum_counts_are_multinomial_and_rows_are_equally_likely():
    stratum, rng = np.repeat([0, 1], [150, 50]), np.random.default_rng(0)
    kept = np.array([_resample.multinomial_sample(stratum, np.array([0.7, 0.3]), rng) for _ in range(600)])
    (size,) = set(kept.sum(axis=1))
    hard = kept[:, 150:].sum(axis=1)
    assert hard.mean() == pytest.approx(0.3 * size, rel=0.02)
    assert hard.var() == pytest.approx(0.21 * size, rel=0.2)
    assert stats.chisquare(kept[:, 150:].sum(axis=0)).pvalue > 0.01


@pytest.mark.parametrize("counts", [(900, 100), (5, 3), (40, 4000)])
def test_the_sample_is_the_largest_that_rarely_runs_out(counts):
    shares = np.array([0.7, 0.3])
    size = _resample.sample_size(np.array(counts), shares)
    assert stats.binom.sf(counts, size, shares).sum() <= 1e-4 < stats.binom.sf(counts, size + 1, shares).sum()


def test_a_stratum_that_runs_out_is_refused_and_not_redrawn(monkeypatch, refused):
    monkeypatch.setattr(_resample, "sample_size", lambda counts, shares: counts.sum())
    with refused("draw_ran_out"):
        certified(just_unsafe(np.random.default_rng(0)), mix=SHARES)


@pytest.mark.parametrize("mix", [SHARES, RATIOS])
def test_the_draw_is_seeded_by_the_rows_too_and_ignores_the_order_of_keys(mix):
    frame = just_unsafe(np.random.default_rng(0))
    kind = "shares" if "shares" in mix else "ratios"
    other = mix | {kind: {"1": mix[kind][1], "0": mix[kind][0]}}
    kept = thinned(frame, mix).kept
    assert np.array_equal(kept, thinned(frame, other).kept)
    assert not np.array_equal(kept, thinned(frame.assign(success=~frame["success"]), mix).kept)
    assert not np.array_equal(kept, thinned(frame, mix, seed=1).kept)


def test_each_role_gets_the_mix_and_shifted_rows_are_left_alone():
    frame = just_unsafe(np.random.default_rng(0), 20_000)
    frame["role"] = np.array(["plan", "certify", "", "shifted"])[frame.index % 4]
    data = thinned(frame, SHARES)
    hard = frame["hard"].to_numpy()[data.kept]
    for role in (PLAN, CERTIFY, -1):
        assert hard[data.role == role].mean() == pytest.approx(0.3, abs=0.04)
    assert (data.role == SHIFTED).sum() == 5000


def test_a_cluster_gives_at_most_one_row():
    frame = clustered(np.random.default_rng(0))
    assert frame["cluster"].iloc[thinned(frame, SHARES).kept].is_unique
    assert "per cluster" in harness.certify(frame, tau=0.7, signals=[], mix=SHARES).guarantee


def test_strata_follow_their_rows_when_missing_outcomes_are_skipped():
    frame = just_unsafe(np.random.default_rng(0)).astype({"success": float})
    frame.loc[::3, "success"] = np.nan
    data = thinned(frame, {"column": "hard", "shares": {0: 0, 1: 1}}, missing_outcome="skip")
    assert data.kept.tolist() == frame.dropna().query("hard == 1").index.tolist()


def test_the_classifier_recovers_known_ratios():
    rng = np.random.default_rng(0)

    def rows(size, mean, second):
        group = (rng.random(size) < second).astype(int)
        return Rows(["a", "b"], group, np.ones(size, bool), {"margin": rng.normal(mean, 1, size)})

    source = rows(20_000, 0, 0.2)
    truth = np.exp(0.5 * source.signals["margin"] - 0.125) * np.array([0.5 / 0.8, 0.5 / 0.2])[source.group]
    odds = estimate_ratios(source, rows(8000, 0.5, 0.5), rng).odds(source)
    assert np.abs(np.log(odds / truth)).mean() < 0.04


def test_estimated_ratios_warn_and_carry_no_guarantee(make_frame, tmp_path, warned):
    traffic = make_frame(seed=1).drop(columns="success").query("group > 'g1'")
    with warned("no_guarantee"):
        certificate = harness.certify(make_frame(), units=1, mix={"traffic": traffic})
    certificate.save(tmp_path / "certificate.json")
    loaded = harness.Certificate.load(tmp_path / "certificate.json")
    assert not loaded.guaranteed and "no guarantee" in loaded.guarantee


@pytest.mark.parametrize(
    "mix, refusal",
    [
        ("hard", ["mix_form", "three forms"]),
        ({}, ["mix_form", "three forms"]),
        (SHARES | RATIOS, ["mix_form", "three forms"]),
        ({"column": "hard", "share": {}}, ["unknown_name", "Did you mean shares"]),
        (SHARES | {"column": "soft"}, ["no_column", "'soft'"]),
        (SHARES | {"column": "gaps"}, ["empty_stratum", "Row 3: 'gaps'"]),
        (SHARES | {"shares": {0: 70, 1: 30}}, ["mix_sum", "add up to 100"]),
        (SHARES | {"shares": {0: 1}}, ["stratum_left_out", "'1'"]),
        (SHARES | {"shares": {0: 0.5, 1: 0.3, 2: 0.2}}, ["stratum_absent", "Unknown value of 'hard': '2'"]),
        (SHARES | {"shares": {0: 0.5, "0": 0.5}}, ["mix_name"]),
        (SHARES | {"shares": {0: 1.5, 1: -0.5}}, ["mix_number", "0 or more"]),
        (RATIOS | {"ratios": {0: 1, 1: np.nan}}, ["mix_number", "0 or more"]),
        (RATIOS | {"ratios": {0: 0, 1: 0}}, ["mix_all_zero", "above 0"]),
        ({"traffic": 3}, ["mix_traffic", "file or a DataFrame"]),
        ({"traffic": pd.DataFrame({"class": ["a"]})}, ["no_group", "no column 'group'"]),
        ({"traffic": pd.DataFrame({"group": []})}, ["no_rows_for_ratios"]),
    ],
)
def test_a_bad_mix_is_refused_with_its_cause(mix, refusal, refused):
    frame = just_unsafe(np.random.default_rng(0), 200)
    with refused(*refusal):
        certified(frame.assign(gaps=frame["hard"].where(frame.index != 3)), mix=mix)
