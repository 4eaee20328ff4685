import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from harness import Planner
from harness.certificate._format import to_document
from harness.certificate._verify import problems
from harness.design._population import as_frame, draw_counts
from harness.plan._forecast import Walks
from harness.plan._skeleton import finest
from harness.plan._spec import PARTS, PLANNERS
from harness.stats._counts import Counts
from harness.stats._coverage import Test, sequence_value
from harness.studies._generator import Generator


@pytest.mark.parametrize(("part", "choice"), [(part, choice) for part in PARTS for choice in PARTS[part]])
def test_each_part_can_be_swapped_in(make_frame, part, choice):
    certificate = harness.certify(make_frame(1200, 4), 0.8, units=2, planner=Planner(**{part: choice}))
    assert len(certificate.units) == 2
    assert certificate.coverage > 0.3


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("units", [3, 5, "auto", "groups"])
def test_no_planner_merges_across_parents(make_frame, planner, units):
    parents = {f"g{index}": f"p{index % 3}" for index in range(9)}
    frame = make_frame(1500, 9).assign(parent=lambda frame: frame["group"].map(parents))
    certificate = harness.certify(frame, units=units, planner=planner)
    assert all(len({parents[group] for group in unit.groups}) == 1 for unit in certificate.units)
    assert sorted(group for unit in certificate.units for group in unit.groups) == sorted(parents)


def test_parents_bound_the_units_unless_ignored(make_frame, refused):
    frame = make_frame().assign(parent=lambda frame: frame["group"])
    with refused("too_few_units", "fewer than the 6 parents"):
        harness.certify(frame, units=2)
    assert len(harness.certify(frame, units=2, parents={}).units) == 2


@pytest.mark.parametrize("rows", [400, 40_000])
def test_simulated_walk_values_approach_the_exact_ones(rows):
    q, r = np.linspace(0.2, 1, 6), np.linspace(0.02, 0.12, 6)
    drawn = draw_counts(Counts(q[None], (q * r)[None]), rows, 4000, np.random.default_rng(0))
    served, errors = drawn.served.transpose(2, 0, 1), drawn.errors.transpose(2, 0, 1)
    walks = Walks(served, errors, np.broadcast_to(q[:, None, None], served.shape), np.arange(6), 0.1)
    assert walks.values(0.05)[:, 0] == pytest.approx(sequence_value(q, r, Test(rows, 0.1, 0.05)), abs=0.02)


def test_the_default_planner_serves_more_than_the_papers_and_stays_balanced():
    world = Generator(groups=100).population()
    frames = [as_frame(world.draw(2000, np.random.default_rng(seed))) for seed in range(8)]
    ours, papers = (
        [harness.certify(frame, units=8, planner=planner, groups=world.atoms.names) for frame in frames]
        for planner in ("sequence", "heldout")
    )
    assert (
        np.mean([world.judge(each)[0] for each in ours])
        > np.mean([world.judge(each)[0] for each in papers]) + 0.1
    )
    assert min(each.effective_units for each in ours) > 0.9 * 8


def test_auto_takes_more_units_as_labels_grow_and_keeps_most_of_the_coverage(make_frame):
    few, many = make_frame(1000, 40), make_frame(30_000, 40)
    coarse, fine = harness.certify(few), harness.certify(many)
    assert len(coarse.units) < 6 < len(fine.units)
    assert fine.coverage > 0.85 * harness.certify(many, units=1).coverage


def test_finest_is_the_largest_j_that_keeps_nine_tenths():
    assert finest(lambda units: [0, 0.8, 0.6, 0.75, 0.7][units], 1, 4) == 3
    assert 46 <= finest(lambda units: 1 - (units - 1) / 500, 1, 1000) <= 51
    assert finest(lambda units: 1.0, 1, 1000) == 1000
    assert finest(lambda units: 0.0, 2, 1000) == 2


def test_without_signals_each_group_is_certified_whole_on_all_its_labels():
    frame = pd.DataFrame({"group": ["good"] * 100 + ["bad"] * 100, "success": [1] * 98 + [0] * 42 + [1] * 60})
    certificate = harness.certify(frame, signals=[])
    assert {unit.name: unit.served for unit in certificate.units} == {"good": 100, "bad": 0}


@settings(max_examples=150)
@pytest.mark.filterwarnings("ignore::harness.HarnessWarning", "error::RuntimeWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 5, 9, 40, 300]),
    st.sampled_from(list(PLANNERS)),
    st.sampled_from([1, 2, "auto", "groups"]),
    st.sampled_from(
        [[0.0], [1.0], [0.0, 1.0], [0.3, 0.31, 1.0], [-1e300, 0, 1e300], [1e-300, 2e-300], [5, 80, 99]]
    ),
    st.sampled_from([0, 0.5, 0.97, 1]),
    st.sampled_from([1e-9, 0.5, 0.9, 1 - 1e-9]),
)
def test_degenerate_traces_give_a_sound_certificate(seed, rows, planner, units, levels, accuracy, tau):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"group": np.arange(rows) % rng.choice([2, 3, 100]), "success": rng.random(rows) < accuracy}
    )
    frame = frame.assign(confidence=rng.choice(levels, rows), entropy=rng.choice(levels, rows))
    certificate = harness.certify(frame, tau, units=1 if rows == 1 else units, planner=planner, seed=seed)
    assert problems(to_document(certificate._record)) == []
    assert certificate.serve(frame).sum() >= sum(unit.served for unit in certificate.units)
