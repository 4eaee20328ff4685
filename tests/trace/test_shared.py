"""The pieces that every door shares: words for an outcome, row identity, the leak check and the trace's file."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness
from harness._keys import Key, command_line
from harness._notes import Note, Severity
from harness.trace._identity import paired
from harness.trace._validate import validate
from harness.trace._values import number, outcomes


def test_the_words_of_campaigns_and_of_logs_are_outcomes_and_not_signals():
    words = pd.Series(["ok", "C", "Right", "WAHR", "I", "wrong", "N", "?", " n/a"])
    assert outcomes(words).tolist()[:-1] == [1, 1, 1, 1, 0, 0, 0, 0]
    assert np.isnan([outcomes(words)[-1], number("ok"), number("C"), number("?")]).all()
    assert (number("Yes"), number("fail")) == (1, 0)


@pytest.mark.parametrize("missing", ["refuse", "skip"])
def test_a_row_that_cannot_be_judged_counts_as_a_failure(kinds, missing):
    frame = pd.DataFrame({"group": "a", "success": ["1", "?", "unsure"], "confidence": [0.9, None, 0.8]})
    data = validate(harness.Trace(frame), missing)
    assert data.rows.success.tolist() == [True, False, False]
    assert data.rows.presumed.tolist() == [False, True, True]
    assert "undecided" in kinds(data.notes)


def test_a_group_that_spells_the_outcome_voids_the_certificate(make_frame, kinds):
    frame = make_frame(300)
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.certify(frame.assign(group=np.where(frame["success"], "PASS", "FAIL")))
    assert kinds(caught) == ["leak"]


@given(st.lists(st.integers(0, 3)), st.lists(st.integers(0, 4)))
def test_pairing_is_one_to_one_and_misses_no_pair(known, marks):
    place = paired(np.array(known, dtype=np.uint64), np.array(marks, dtype=np.uint64)).tolist()
    used = [at for at in place if at >= 0]
    assert len(used) == len(set(used)) == (Counter(known) & Counter(marks)).total()
    assert all(at < 0 or known[at] == mark for at, mark in zip(place, marks, strict=True))


def test_a_saved_trace_takes_cells_of_mixed_types_and_certifies_as_before(make_frame, tmp_path):
    frame = make_frame(400).astype(object).assign(extra=[{"a": 1}, "b"] * 200, scores=[[0.1, 0.9]] * 400)
    frame.loc[0, ["id", "group", "success", "confidence"]] = 7, 3.0, "?", "0.5"
    trace = harness.Trace(frame, groups={*frame["group"]})
    trace.save(tmp_path / "t.parquet")
    loaded = harness.load_trace(tmp_path / "t.parquet")
    assert harness.certify(loaded) == harness.certify(trace)
    assert loaded.frame["scores"][0].tolist() == [0.1, 0.9]


def test_a_saved_note_keeps_its_kind_severity_and_keys(make_frame, tmp_path):
    note = Note("odd", "Say ", Key("sampled", "rows"), ".", severity=Severity.VOID)
    harness.Trace(make_frame(9), notes=[note, "Warning: plain"]).save(tmp_path / "t.parquet")
    with command_line():
        first, second = harness.load_trace(tmp_path / "t.parquet").notes
    assert (first, first.kind, first.severity) == ("Say sampled=rows.", "odd", Severity.VOID)
    assert second.severity == Severity.FOREMOST


@pytest.mark.parametrize("facts", [3, [], [{}], [{"kind": "a", "severity": "loud", "keys": []}]])
def test_damaged_facts_of_notes_are_refused(make_frame, tmp_path, facts, refused):
    path = tmp_path / "t.parquet"
    harness.Trace(make_frame(9), notes=["a"]).save(path)
    table = pq.read_table(path)
    stored = json.loads(table.schema.metadata[b"harness.trace"]) | {"note_facts": facts}
    pq.write_table(table.replace_schema_metadata({"harness.trace": json.dumps(stored)}), path)
    with refused("damaged_trace", "damaged"):
        harness.load_trace(path)
