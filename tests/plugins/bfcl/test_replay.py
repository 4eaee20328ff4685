import json
import subprocess
import sys

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from harness import InputError
from harness.testing import check_domain
from harness_plugins.bfcl import BfclConfig, call_signals, harness_domains, make_trace


def replay(folder, **keys):
    return make_trace(BfclConfig(path=str(folder.path), **keys))


def edit(path, change):
    records = [json.loads(line) for line in path.read_text().splitlines()]
    path.write_text("\n".join(map(json.dumps, change(records))))


def test_the_bundled_trace_conforms_and_names_its_run():
    trace = check_domain(harness_domains()[0])
    assert list(trace.groups) == ["simple", "multiple", "parallel", "parallel_multiple"]
    assert list(trace.signals) == ["agreement", "parse_valid", "schema_valid", "output_length"]
    assert "Qwen3-8B" in trace.notes[0] and "2025-08-05" in trace.notes[0]
    assert "cluster" not in trace.frame
    assert roc_auc_score(trace.frame.success, trace.frame.agreement) == pytest.approx(0.86, abs=0.01)


def test_the_bundled_trace_is_what_the_code_makes_from_the_recorded_outputs(shared_data):
    made = make_trace(BfclConfig(path=str(shared_data / "bfcl"), cluster=True)).frame
    pd.testing.assert_frame_equal(
        make_trace(BfclConfig(cluster=True)).frame, made, check_dtype=False, check_like=True
    )
    assert (len(made), made.cluster.nunique(), made.success.sum()) == (2351, 2231, 2032)


def test_the_three_plugins_load_without_a_model_library():
    code = (
        "import sys, harness_plugins.bfcl as b, harness_plugins.lm_eval, harness_plugins.inspect_logs;"
        "b.make_trace(b.BfclConfig()); sys.exit(bool({'torch', 'transformers'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_one_model_alone_is_used_and_has_no_agreement_signal(folder):
    folder.record("mine", [*folder.right()[:4], "math.add(a=0)", "Sorry."])
    trace = replay(folder)
    assert trace.frame.success.tolist() == [1, 1, 1, 1, 0, 0]
    assert list(trace.signals) == ["parse_valid", "schema_valid", "output_length"]
    assert "mine" in trace.notes[0]
    assert len(trace.groups) == 4


def test_files_are_joined_by_id_and_not_by_position(folder):
    edit(folder.record("mine", folder.right()), reversed)
    edit(folder.answers, lambda records: records[2:] + records[:2])
    assert replay(folder).frame.success.tolist() == [1] * 6


def test_changing_the_answers_changes_no_signal(folder):
    folder.record("mine", folder.right())
    folder.record("other", folder.right()[:3] + ["no"] * 3)
    before = replay(folder, model="mine")
    folder.write(folder.answers, [{"ground_truth": [{"math.add": {"a": [-1]}}]}] * 6)
    after = replay(folder, model="mine")
    assert (before.frame.success.sum(), after.frame.success.sum()) == (6, 0)
    assert before.frame.drop(columns="success").equals(after.frame.drop(columns="success"))


def test_a_live_call_gets_the_signals_of_its_row(folder, add_tool):
    extra = {"logprobs": [-1, -3], "samples": ["math.add(a=0)", "no", "no", "no"]}
    folder.record("mine", folder.right(), **extra)
    folder.record("other", folder.right())
    trace = replay(folder, model="mine")
    live = call_signals("[math.add(a=0)]", [add_tool], others=["math.add(a=0)"], **extra)
    assert trace.frame.loc[0, list(trace.signals)].to_dict() == live
    assert (live["mean_logprob"], live["min_logprob"], live["sample_agreement"]) == (-2, -3, 0.25)


def test_every_gap_is_reported(folder):
    edit(folder.record("mine", [*folder.right(), "f()"]), lambda records: records[1:])
    folder.record("other", folder.right()[:4])
    edit(folder.answers, lambda records: [*records[:-1], records[0] | {"id": "stray"}])
    (folder.path / "BFCL_v3_java.json").write_text("")
    (folder.path / "result" / "mine" / "BFCL_v4_simple_python_result.json").write_text("")
    trace = replay(folder, model="mine")
    assert trace.frame.id.tolist() == [f"simple_{n}" for n in (1, 2, 3, 4)]
    assert trace.frame.agreement.tolist() == [1, 1, 1, 0]
    for gap in (
        "no output: 1 ('simple_0')",
        "no answer: 1 ('simple_5')",
        "outputs with no question: 1 ('simple_6')",
        "answers with no question: 1 ('stray')",
        "BFCL_v3_java.json",
        "BFCL_v4_simple_python_result.json",
        "other has no output for 1",
    ):
        assert gap in " ".join(trace.notes)


def test_repeated_questions_share_a_cluster_only_when_asked(folder):
    folder.record("mine", folder.right())
    edit(folder.questions, lambda records: [*records[:5], records[0] | {"id": "simple_5"}])
    assert replay(folder, cluster=True).frame.cluster.tolist() == ["0", "1", "2", "3", "4", "0"]
    assert "cluster" not in replay(folder).frame


def test_utf16_with_windows_line_ends_reads_the_same(folder):
    path = folder.record("mine", folder.right())
    clean = replay(folder).frame
    path.write_bytes((path.read_text() + "\n\n").replace("\n", "\r\n").encode("utf-16"))
    assert replay(folder).frame.equals(clean)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda records: [*records, records[0]], "line 1 and again at .*line 7"),
        (lambda records: [{"result": ""}], "line 1 has no 'id'"),
        (lambda records: [{"id": "simple_0"}], "line 1: There is no 'result'"),
        (lambda records: [records[0] | {"logprobs": [0.5]}], "line 1: 'logprobs' must"),
        (lambda records: [records[0] | {"id": "other"}], "No output of 'mine'"),
        (lambda records: [records], "line 1 starts a JSON list"),
    ],
)
def test_a_bad_result_file_is_refused_with_its_line(folder, change, message):
    edit(folder.record("mine", folder.right()), change)
    with pytest.raises(InputError, match=message):
        replay(folder)


def test_an_unknown_model_gets_a_suggestion(folder):
    folder.record("mine", folder.right())
    with pytest.raises(InputError, match="Did you mean mine"):
        replay(folder, model="mien")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "other"}, "Set domain.path"),
        ({"samples": 8}, "domain.samples has no effect"),
        ({"generate": True}, "needs domain.model"),
        ({"generate": True, "model": "m", "temperature": 0}, "domain.temperature"),
        ({"path": "no/such/folder"}, "not a folder"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_trace(BfclConfig(**keys))
