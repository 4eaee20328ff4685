"""A model's classes are its groups, by whichever route its outputs come."""

import numpy as np
import pandas as pd
import pytest

import harness

CLASSES, ROWS = 60, 400


@pytest.fixture(scope="module")
def outputs():
    """The last ten classes are never predicted, so only a list that was carried along can name them."""
    rng = np.random.default_rng(0)
    probabilities = np.pad(rng.dirichlet(np.full(CLASSES - 10, 0.005), ROWS), ((0, 0), (0, 10)))
    return probabilities, rng.random(ROWS) < probabilities.max(axis=1)


def joined(outputs):
    pool = harness.Trace.from_probabilities(outputs[0]).frame.assign(id=range(ROWS))
    return pool.merge(pd.DataFrame({"id": range(ROWS), "success": outputs[1]}))


def listed(certificate):
    return len([group for unit in certificate.units for group in unit.groups])


def test_they_outlast_a_merge_with_the_labels(outputs):
    assert not joined(outputs).attrs and listed(harness.certify(joined(outputs), units=2)) == CLASSES
    wide = pd.DataFrame(outputs[0]).add_prefix("p_")
    read = harness.read_trace(wide, probabilities="p_*").frame.join(pd.Series(outputs[1], name="success"))
    assert listed(harness.certify(read, units=2)) == CLASSES


def test_categories_that_the_rows_chose_declare_nothing(outputs):
    frame = joined(outputs)
    unused_dropped = frame["group"].cat.remove_unused_categories()
    plain = harness.certify(frame.astype({"group": str}), units=2)
    for group in (unused_dropped, frame["group"].astype(str).astype("category")):
        assert harness.certify(frame.assign(group=group), units=2).units == plain.units
    assert listed(plain) < len(unused_dropped.cat.categories)


def test_a_parquet_file_that_pandas_wrote_agrees_with_its_frame(outputs, tmp_path):
    frame = harness.Trace.from_probabilities(outputs[0]).frame.assign(success=outputs[1])
    frame.to_parquet(tmp_path / "rows.parquet")
    certificate = harness.certify(tmp_path / "rows.parquet", units=2)
    assert listed(certificate) == CLASSES and certificate.units == harness.certify(frame, units=2).units


def test_a_cascade_of_frames_knows_them(outputs):
    frames = {"small": joined(outputs), "large": joined(outputs)}
    chain = harness.cascade(frames, prices={"small": 0.1, "large": 1}, review_cost=5, units=2)
    assert listed(chain) == CLASSES
