import json
import subprocess
import sys

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from harness.plugin import Severity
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
    ("change", "refusal"),
    [
        (lambda records: [*records, records[0]], ["repeated_id", "line 1", "line 7"]),
        (lambda records: [{"result": ""}], ["no_id", "line 1", "'id'"]),
        (lambda records: [{"id": "simple_0"}], ["bad_record", "line 1: There is no 'result'"]),
        (lambda records: [records[0] | {"logprobs": [0.5]}], ["bad_record", "line 1: 'logprobs' must"]),
        (lambda records: [records[0] | {"id": "other"}], ["no_shared_id", "'mine'"]),
        (lambda records: [records], ["json_list", "line 1"]),
    ],
)
def test_a_bad_result_file_is_refused_with_its_line(folder, change, refusal, refused):
    edit(folder.record("mine", folder.right()), change)
    with refused(*refusal):
        replay(folder)


def test_several_models_ask_for_a_choice_among_themselves(folder, refused):
    folder.record("alpha", folder.right())
    folder.record("beta", folder.right())
    with refused("which_model", "2 models. Choose one with domain.model: 'alpha', 'beta'") as error:
        replay(folder)
    assert "Qwen" not in str(error.value)


def test_another_models_damaged_file_costs_only_its_agreement(folder):
    folder.record("mine", folder.right())
    folder.record("other", folder.right()).write_text('{"id": "simple_0", "res')
    trace = replay(folder, model="mine")
    assert "agreement" not in trace.signals and "other is left out" in " ".join(trace.notes)


@pytest.mark.parametrize("data", ["data", "bfcl_eval/data"])
def test_a_run_loads_where_bfcl_left_it(folder, tmp_path, data):
    folder.record("mine/non_live", folder.right())
    project = tmp_path / "gorilla" / "berkeley-function-call-leaderboard"
    (project / data).parent.mkdir(parents=True)
    (folder.path / "result").rename(project / "result")
    folder.path.rename(project / data)
    for path in (project, project.parent, project / data):
        assert make_trace(BfclConfig(path=str(path))).frame.success.tolist() == [1] * 6


def test_results_may_be_kept_elsewhere(folder, tmp_path, refused):
    folder.record("mine/non_live", folder.right())
    folder.record("other", folder.right())
    kept = (folder.path / "result").rename(tmp_path / "kept")
    with refused("no_results", "domain.results"):
        replay(folder)
    assert replay(folder, results=str(kept), model="mine").frame.agreement.tolist() == [1] * 6
    alone = replay(folder, results=str(kept / "mine"))
    assert alone.frame.success.sum() == 6 and "agreement" not in alone.signals


def test_unreadable_outputs_are_counted_and_lead_when_they_are_most(folder):
    folder.record("mine", [*folder.right()[:4], "<think>hm</think>Sorry.", ""])
    [note] = [note for note in replay(folder).notes[1:] if "2 of 6 outputs could not be read" in note]
    assert note.endswith("'simple_4', is 'Sorry.'.")
    folder.record("mine", [*folder.right()[:2], *["CALL add"] * 4])
    first = replay(folder).notes[0]
    assert (first.kind, first.severity) == ("outputs_unreadable", Severity.FOREMOST) and "CALL add" in first


def test_a_failed_request_is_an_unfinished_row_with_no_signal(folder, refused, kinds):
    path = folder.record(
        "mine", ["Error during inference: timed out"] * 2 + folder.right()[2:], logprobs=[-1]
    )
    edit(path, lambda records: [records[0] | {"logprobs": None}, *records[1:]])
    trace = replay(folder)
    assert trace.frame.success.tolist() == [0, 0, 1, 1, 1, 1]
    assert trace.frame[trace.provenance["unfinished"]].tolist() == [True] * 2 + [False] * 4
    assert "mean_logprob" in trace.signals and trace.frame[list(trace.signals)][:2].isna().all(axis=None)
    notes = " ".join(trace.notes)
    assert "2 of 6 records are failed requests" in notes and "timed out" in notes
    assert "outputs_unreadable" not in kinds(trace.notes)
    assert replay(folder, missing="drop").frame.success.tolist() == [1] * 4
    folder.record("mine", ["Error during inference: no key"] * 6)
    with refused("all_failed", "All 6 requests", "no key"):
        replay(folder)


def test_dropping_failed_requests_keeps_a_repeated_text_as_often_as_it_was_answered(folder):
    many = type(folder)(folder.path, count=800)
    edit(
        many.questions,
        lambda rows: [row | {"question": rows[n // 4]["question"]} for n, row in enumerate(rows)],
    )
    many.record("mine", ["Error during inference" if n % 4 else text for n, text in enumerate(many.right())])
    assert len(replay(many, missing="drop").frame) == 200
    assert 30 < len(replay(many, missing="drop", cluster=True).frame) < 70


@pytest.mark.parametrize("truth", [[{"math.add": {"a": [1]}}, {"b": [2, ""]}], [], "math.add(a=1)"])
def test_a_malformed_answer_leaves_out_its_question_alone(folder, truth, refused):
    folder.record("mine", folder.right())
    edit(folder.answers, lambda records: [records[0], records[1] | {"ground_truth": truth}, *records[2:]])
    trace = replay(folder)
    assert trace.frame.id.tolist() == [f"simple_{n}" for n in (0, 2, 3, 4, 5)]
    [note] = [note for note in trace.notes if "simple_1" in note]
    assert "malformed: 1" in note and "line 2" in note
    folder.write(folder.answers, [{"ground_truth": truth}] * 6)
    with refused("malformed_records", "line 1: 'ground_truth' must"):
        replay(folder)


def test_an_unknown_model_gets_a_suggestion(folder, refused):
    folder.record("mine", folder.right())
    with refused("unknown_name", "Did you mean mine"):
        replay(folder, model="mien")


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"model": "other"}, ["other_model", "domain.path"]),
        ({"samples": 8}, ["idle_on_recorded", "domain.samples"]),
        ({"generate": True}, ["generate_needs_model", "domain.model"]),
        ({"generate": True, "model": "m", "temperature": 0}, ["out_of_range", "domain.temperature"]),
        ({"results": "result"}, ["results_need_path", "domain.path"]),
        ({"missing": "skip"}, ["unknown_name", "domain.missing"]),
        ({"path": "no/such/folder"}, ["not_a_folder"]),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, refusal, refused):
    with refused(*refusal):
        make_trace(BfclConfig(**keys))
