import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness.trace._identity import refuse_repeated_ids
from harness.trace._validate import as_trace, validate

GOOD = {"group": ["a", "b", "a"], "success": [1, 0, 1], "confidence": [0.9, 0.2, 0.7]}


@pytest.mark.parametrize(
    "spelling",
    [
        [1.0, 0.0, 1.0],
        [True, False, True],
        ["TRUE", "false", " Yes"],
        ["pass", "FAIL", "1.0"],
        [1, "no", True],
    ],
)
def test_outcomes_are_read_in_any_usual_spelling(spelling):
    assert validate(as_trace(pd.DataFrame(GOOD | {"success": spelling}))).rows.success.tolist() == [1, 0, 1]


def test_group_names_stay_as_typed_and_numbers_become_text():
    names = ["007", "1e3", "NA", "None", 7, 7.0, "7"]
    rows = validate(as_trace(pd.DataFrame({"group": names, "success": 1}), signals=[])).rows
    assert [rows.names[code] for code in rows.group] == ["007", "1e3", "NA", "None", "7", "7", "7"]


def test_only_recognised_columns_are_signals_unless_named():
    frame = pd.DataFrame(GOOD | {"latency": [1, 2, 3]})
    assert list(validate(as_trace(frame)).rows.signals) == ["confidence"]
    assert list(validate(as_trace(frame, signals=["latency"])).rows.signals) == ["latency"]


@pytest.mark.parametrize(
    ("change", "arguments", "refusal"),
    [
        ({"success": [1, 1.7, 0]}, {}, ["not_an_outcome", "Row 1", "'1.7'"]),
        ({"success": [1, 0, "maybe"]}, {}, ["not_an_outcome", "Row 2", "'maybe'"]),
        ({"confidence": [0.5, "high", 0.1]}, {}, ["missing_signal", "Row 1", "'confidence' is 'high'"]),
        ({"confidence": [0.5, 0.1, np.inf]}, {}, ["missing_signal", "Row 2"]),
        ({"group": ["a", None, " "]}, {}, ["empty_name", "Row 1 (and 1 more): group is empty"]),
        ({"group": [["a"], ["b"], ["c"]]}, {}, ["not_plain_values"]),
        ({"id": ["x", "y", "x"]}, {}, ["repeated_id", "Row 2: the id 'x' repeats row 0"]),
        ({"id": ["x", "", "z"]}, {}, ["empty_id", "Row 1"]),
        ({"role": ["plan", "train", None]}, {}, ["unknown_role", "Row 1", "'train'"]),
        ({"role": ["plan"] * 3}, {}, ["no_evidence", "No row is left"]),
        ({"parent": ["p", "q", "r"]}, {}, ["two_parents", "Row 2: group 'a' has the parent"]),
        ({"parent": ["p", "q", "p"]}, {"groups": ["a", "b", "c"]}, ["no_parent", "'c'"]),
        ({}, {"units": 3}, ["more_units_than_groups", "more than the 2 groups"]),
        ({}, {"units": 0}, ["not_a_whole_number", "1 or more"]),
        ({}, {"units": 2.5}, ["not_a_whole_number", "whole number"]),
        ({}, {"units": 10**6}, ["too_many_units", "limit is 10,000"]),
        ({}, {"signals": ["success"]}, ["bad_signal", "cannot be a signal"]),
        ({}, {"signals": ["margin"]}, ["no_column", "'margin'"]),
        ({}, {"groups": "abc"}, ["bad_groups", "list of names"]),
        ({}, {"planner": "heldot"}, ["unknown_name", "Did you mean heldout"]),
        ({}, {"delta": 0}, ["not_a_probability", "delta"]),
        ({}, {"seed": -1}, ["not_a_whole_number", "seed must be"]),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, arguments, refusal, refused):
    with refused(*refusal):
        harness.certify(pd.DataFrame(GOOD | change), **arguments)


@pytest.mark.parametrize(
    ("frame", "refusal"),
    [
        (pd.DataFrame(GOOD)[:0], ["no_rows", "no rows"]),
        (pd.DataFrame(GOOD).drop(columns="confidence"), ["no_signal", "signals=[]"]),
        (pd.DataFrame({"group": range(100_001), "success": 1}), ["too_many_groups", "limit is 100,000"]),
        ("trace.csv", ["no_such_file", "does not exist"]),
    ],
)
def test_an_unusable_table_is_refused(frame, refusal, refused):
    with refused(*refusal):
        harness.certify(frame)


@given(
    st.lists(
        st.text("aé\0", min_size=1, max_size=2).map(lambda end: "long-prefix" * len(end) + end), min_size=1
    )
)
def test_the_fast_id_check_agrees_with_a_set(refused, ids):
    series = pd.Series(["dropped", *ids])[1:]
    if len(set(ids)) == len(ids):
        assert refuse_repeated_ids(series) is None
    else:
        with refused("repeated_id", "repeats"):
            refuse_repeated_ids(series)


def test_a_repeat_is_found_across_chunks(refused):
    with refused("repeated_id", "repeats row 5"):
        refuse_repeated_ids(pd.Series([f"row-{index}" for index in [*range(200_000), 5]]))


def test_a_stored_trace_comes_back_whole_and_a_newer_one_is_refused(tmp_path, monkeypatch, refused):
    trace = harness.Trace(pd.DataFrame(GOOD), [], ["b", "a"], {"a": "p", "b": "q"}, ["note"], {"model": "m"})
    trace.save(tmp_path / "t.parquet")
    loaded = harness.load_trace(tmp_path / "t.parquet")
    assert loaded.frame.equals(trace.frame)
    assert vars(loaded) | {"frame": None} == vars(trace) | {"frame": None}
    monkeypatch.setattr("harness.trace._store.FORMAT", 0)
    with refused("newer_format", "Upgrade"):
        harness.load_trace(tmp_path / "t.parquet")
