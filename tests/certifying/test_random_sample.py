"""Rows that are not a random sample, on populations whose true risk is known."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness._notes import Severity, worst
from harness.trace._rows import Rows
from harness.trace._sampling import by_value, chance_in_order, chance_unordered, unlike

pytestmark = pytest.mark.filterwarnings("error::harness.HarnessWarning")


def sloped(rng, rows, groups=("a",)):
    """Error 0.3 (1 - confidence), so that a threshold below 1/3 is unsafe at tau 0.9."""
    confidence = rng.random(rows)
    success = 1.0 * (rng.random(rows) > 0.3 * (1 - confidence))
    return pd.DataFrame({"group": rng.choice(groups, rows), "confidence": confidence, "success": success})


def without_the_hard_tenth(rng, labels):
    """Serving everything has an error of 0.111, and no label shows it."""
    frame = sloped(rng, 3000)
    chosen = frame.index.isin(frame.index[frame["confidence"] >= 0.1][:labels])
    return frame.assign(success=np.where(chosen, rng.random(3000) > 0.04, np.nan))


def five_levels(rng, rows):
    confidence = rng.choice([0.6, 0.7, 0.8, 0.9, 1.0], rows)
    return pd.DataFrame({"group": "a", "confidence": confidence, "success": rng.random(rows) > 0.105})


@pytest.fixture(scope="module")
def gate():
    made = harness.certify(sloped(np.random.default_rng(1), 1000))
    assert 0.2 < made.coverage < 0.7
    return made


def test_an_audit_of_served_rows_does_not_extend_a_certificate(gate, refused):
    later = sloped(np.random.default_rng(2), 2000)
    with refused("not_random"):
        gate.extend(later[gate.serve(later)])
    assert gate.extend(later).coverage >= gate.coverage


def test_an_audit_that_comes_a_few_rows_at_a_time_is_stopped_too(gate, refused):
    later = sloped(np.random.default_rng(2), 400)
    audit = later[gate.serve(later)]
    with refused("not_random"), warnings.catch_warnings(action="ignore"):
        for start in range(0, 45, 3):
            gate = gate.extend(audit[start : start + 3])


@pytest.mark.parametrize("power", [0.6, 1.6])
def test_the_rows_of_a_bolder_or_a_shyer_model_void_the_certificate(gate, kinds, power):
    later = sloped(np.random.default_rng(2), 2000).assign(success=1)
    with pytest.warns(harness.HarnessWarning) as caught:
        grown = gate.extend(later.assign(confidence=later["confidence"] ** power))
    assert kinds(caught) == ["not_random"] and worst(grown.notes) == Severity.VOID


@pytest.mark.parametrize("labels", [150, 300])
def test_labels_that_leave_out_the_lowest_tenth_are_refused(refused, labels):
    for rng in map(np.random.default_rng, range(10)):
        with refused("not_random"):
            harness.certify(without_the_hard_tenth(rng, labels), missing_outcome="skip")


def test_too_few_labels_to_be_sure_of_that_get_a_warning(kinds):
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.certify(without_the_hard_tenth(np.random.default_rng(0), 90), missing_outcome="skip")
    assert kinds(caught) == ["maybe_not_random"]


def test_a_hole_that_leaves_the_mean_rank_alone_is_found():
    rng = np.random.default_rng(0)
    values = rng.random(5000)
    rows = Rows(["a"], np.zeros(5000, int), np.ones(5000, bool), {"entropy": values})
    assert unlike(rows, (rng.random(5000) < 0.1) & (abs(values - 0.5) > 0.05)).what == "the signal 'entropy'"


def test_the_bounds_are_chances_over_every_way_of_choosing():
    """By enumeration, with ties and two strata: a bound of x or less comes up at most x of the time."""
    value, stratum = np.array([0, 0, 1, 2, 3, 4, 5, 6, 7, 7, 8, 9, 0, 9]), np.repeat([0, 1], [12, 2])
    found = []
    for first, second in itertools.product(itertools.combinations(range(12), 5), range(12, 14)):
        counts = by_value(value, stratum, np.isin(np.arange(14), [*first, second]), np.ones(14))
        found.append([*chance_in_order(counts), chance_unordered(counts)])
    for bounds in np.array(found).T:
        assert (stats.rankdata(bounds, "max") / len(bounds) <= bounds + 1e-12).all()
    assert np.min(found, axis=0)[1] < 0.1


def test_random_labels_and_random_additions_raise_no_doubt():
    for rng in map(np.random.default_rng, range(8)):
        frame = sloped(rng, 3000, ["a", "b", "c"])
        blanks = frame.assign(success=frame["success"].where(rng.random(3000) < rng.choice([0.1, 0.98])))
        gate = harness.certify(blanks, units=2, missing_outcome="skip")
        for rows in (3, 100, 3000):
            gate = gate.extend(sloped(rng, rows, ["a", "b", "c"]))
        assert worst(gate.notes) < Severity.WARNING


def test_more_labels_for_some_groups_void_only_merged_units(make_frame, kinds):
    frame = make_frame()
    frame["success"] = frame["success"].where((frame["group"] == "g0") | (frame.index % 2 == 0))
    for units, kind in (1, "groups_not_random"), ("groups", "groups_weighted"):
        with pytest.warns(harness.HarnessWarning) as caught:
            gate = harness.certify(frame, units=units, missing_outcome="skip")
        assert kinds(caught) == [kind] and (worst(gate.notes) == Severity.VOID) == (units == 1)


@pytest.mark.parametrize("newest", ["on top", "at the end", "anywhere"])
def test_a_growing_sheet_with_no_ids_does_not_count_twice_in_silence(refused, kinds, newest):
    rng = np.random.default_rng(0)
    old, new = five_levels(rng, 300), five_levels(rng, 100)
    gate, sheet = harness.certify(old), pd.concat([old, new] if newest == "at the end" else [new, old])
    if newest == "anywhere":
        with pytest.warns(harness.HarnessWarning) as caught:
            gate.extend(sheet.sort_values("confidence"))
        assert kinds(caught) == ["maybe_counted_before"]
    else:
        with refused("counted_before"):
            gate.extend(sheet)
    assert harness.verify(gate.extend(new), [old, new])


def test_with_ids_as_advised_a_growing_sheet_is_refused_and_a_larger_sample_is_not_doubted(refused):
    sheet = five_levels(np.random.default_rng(0), 1300).assign(id=range(1300))
    gate = harness.certify(sheet[:300])
    with refused("counted_before"):
        gate.extend(sheet.sort_values("confidence"))
    assert worst(gate.extend(sheet[300:]).notes) < Severity.WARNING


def test_the_labels_of_one_unit_certify_it_without_inflating_the_coverage(kinds, tmp_path):
    def draw(rows, seed):
        rng = np.random.default_rng(seed)
        rare = rng.random(rows) < 0.1
        success = rng.random(rows) > np.where(rare, 0.06, 0.3)
        frame = pd.DataFrame({"group": np.where(rare, "rare", "common"), "success": success})
        return frame.assign(id=[f"{seed}-{row}" for row in range(rows)])

    first, more, even = draw(300, 0), draw(15000, 1).query("group == 'rare'"), draw(400, 2)
    gate, share = harness.certify(first, signals=[]), (pd.concat([first, even])["group"] == "rare").mean()
    gate.extend(more).extend(even).save(tmp_path / "c.json")
    grown = harness.Certificate.load(tmp_path / "c.json")
    assert not gate.coverage and grown.coverage == share and kinds(grown.notes).count("uneven_units") == 1
    assert grown.group_table().set_index("group")["traffic"]["rare"] == share
    assert harness.verify(grown, [first, more, even])


def test_the_labels_of_one_group_in_a_merged_unit_void_it(make_frame, kinds):
    more = make_frame(seed=1).drop(columns="id").query("group == 'g2'")
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.certify(make_frame(1000), units=1).extend(more)
    assert kinds(caught) == ["not_random"]


def test_drift_in_an_added_sample_is_stored_and_voids_the_certificate(gate, kinds, tmp_path):
    worse = sloped(np.random.default_rng(2), 500).assign(success=np.arange(500) % 2)
    with warnings.catch_warnings(action="ignore"):
        gate.extend(worse).save(tmp_path / "c.json")
    later = harness.Certificate.load(tmp_path / "c.json").extend(sloped(np.random.default_rng(3), 50))
    assert "drift" in kinds(later.notes) and worst(later.notes) == Severity.VOID


def test_the_rows_that_a_campaign_chose_are_not_certified_or_added(gate, refused):
    world = sloped(np.random.default_rng(0), 3000).assign(id=range(3000))
    campaign = harness.Campaign(world.drop(columns="success"), budget=200, units=1)
    campaign.tell(world[world["id"].isin(campaign.ask()["id"])][["id", "success"]])
    chosen = campaign.labels().merge(world.drop(columns="success"), on="id")
    for take in harness.certify, gate.extend:
        with refused("campaign_rows"):
            take(chosen)
    assert harness.certify(world.assign(row_key=world["id"])).coverage
