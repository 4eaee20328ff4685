import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import entropy

import harness
from harness import InputError
from harness.tables import _limits
from harness.testing import check_domain
from harness_plugins.lm_eval import LmEvalConfig, harness_domains, make_trace

LOGS = Path(__file__).parent / "logs"
REPORTED = json.loads((LOGS / "results.json").read_text())["results"]


def log(task):
    return next(LOGS.glob(f"samples_{task}_*.jsonl"))


def records(task):
    return [json.loads(line) for line in log(task).read_text().splitlines()]


def write(folder, rows, task="t"):
    path = folder / f"samples_{task}_2026-01-02T03-04-05.678.jsonl"
    path.write_text("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows), encoding="utf-8")
    return path


def read(path, **keys):
    return make_trace(LmEvalConfig(path=str(path), **keys))


def test_the_domain_conforms():
    trace = check_domain(harness_domains()[0], LmEvalConfig(path=str(log("sums_choice"))))
    assert list(trace.groups) == ["sums_choice"]
    assert list(trace.signals) == ["confidence", "margin", "entropy"]


@pytest.mark.parametrize(
    ("task", "keys", "reported"),
    [
        ("sums_choice", {}, "acc,none"),
        ("sums_choice", {"metric": "acc_norm"}, "acc_norm,none"),
        ("sums_mutual", {"metric": "acc_mutual_info"}, "acc_mutual_info,none"),
        ("sums_written", {}, "exact_match,whole"),
        ("sums_written", {"filter": "start"}, "exact_match,start"),
    ],
)
def test_accuracy_is_what_lm_eval_reported_with_each_document_once(task, keys, reported):
    frame = read(log(task), **keys).frame
    assert frame.success.mean() == pytest.approx(REPORTED[task][reported])
    assert len(frame) == REPORTED[task]["sample_len"]


@pytest.mark.parametrize(
    ("task", "metric"),
    [
        ("sums_choice", "acc"),
        ("sums_choice", "acc_norm"),
        ("sums_mutual", "acc"),
        ("sums_mutual", "acc_mutual_info"),
    ],
)
def test_confidence_is_in_the_choice_that_the_metric_judged(task, metric):
    frame = read(log(task), metric=metric).frame
    for record, row in zip(records(task), frame.itertuples(), strict=True):
        logged = np.array([float(value) for value, _ in record["filtered_resps"]])
        values = logged[:3] - (logged[3:] if metric == "acc_mutual_info" else 0)
        values /= [len(option) for option in record["doc"]["options"]] if metric == "acc_norm" else 1
        assert (values.argmax() == record["doc"]["answer"]) == row.success
        shares = np.sort(softmax(values))
        expected = (shares[-1], shares[-1] - shares[-2], entropy(shares))
        assert (row.confidence, row.margin, row.entropy) == pytest.approx(expected)


@pytest.mark.parametrize("task", ["sums_written", "sums_likelihood"])
def test_text_and_the_right_answers_likelihood_give_no_signal(task):
    assert read(log(task)).signals == ()


def test_old_logs_with_numbers_and_unnamed_filters_read_the_same(tmp_path):
    for task, keys in (("sums_choice", {"metric": "acc_norm"}), ("sums_written", {})):
        rows = records(task)
        for row in rows:
            del row["filter"], row["metrics"]
            row["arguments"] = [list(pair.values()) for pair in row["arguments"].values()]
            if task == "sums_choice":
                row["filtered_resps"] = [[float(value), True] for value, _ in row["filtered_resps"]]
        assert read(write(tmp_path, rows, task), **keys).frame.equals(read(log(task), **keys).frame)


def test_with_no_confidence_each_task_is_certified_whole_or_not_at_all(tmp_path):
    for task, wrong in (("good", 100), ("bad", 3)):
        write(tmp_path, [{"doc_id": n, "exact_match": float(n % wrong > 0)} for n in range(400)], task)
    trace = read(tmp_path)
    served = harness.certify(trace, tau=0.9, units="groups").serve(trace.frame)
    assert served.tolist() == (trace.frame.group == "good").tolist()


def test_a_field_can_be_the_group_or_a_signal_and_then_no_groups_are_declared(tmp_path):
    rows = [row | {"doc": {"topic": "007\u2028", "confidence": "0.25"}} for row in records("sums_choice")]
    trace = read(write(tmp_path, rows), group="topic", signals=["doc.confidence", "margin"])
    assert (set(trace.frame.group), set(trace.frame.confidence)) == ({"007\u2028"}, {0.25})
    assert (trace.groups, trace.signals) == (None, ("confidence", "margin"))


def test_a_document_asked_by_two_tasks_is_one_cluster(tmp_path):
    for task in ("plain", "cot"):
        write(tmp_path, records("sums_choice"), task)
    frame = read(tmp_path).frame
    assert (len(frame), frame.cluster.nunique()) == (24, 12)


def test_tasks_with_and_without_confidence_mix_only_without_signals(refused):
    with refused("missing_signal", "domain.signals=[]"):
        read(LOGS)
    assert len(read(LOGS, signals=[], filter="start").groups) == 4


@pytest.mark.parametrize(
    "damage", [lambda rows: [rows[0] | {"exact_match": None}, *rows[1:]], lambda rows: rows[1:]]
)
def test_a_document_with_no_outcome_is_refused_until_the_user_chooses(tmp_path, damage, refused):
    path = write(tmp_path, damage(records("sums_written")))
    with refused("no_outcome", "1 of 8 rows have no outcome", "domain.missing=fail"):
        read(path, filter="whole")
    for missing, rows in (("fail", 8), ("drop", 7)):
        trace = read(path, filter="whole", missing=missing)
        assert (len(trace.frame), trace.frame.success.sum()) == (rows, 1)
        assert "1 of 8 rows" in " ".join(trace.notes)


def test_a_graded_metric_needs_a_pass_mark(tmp_path, refused):
    path = write(tmp_path, [{"doc_id": n, "f1": n / 4} for n in range(5)])
    with refused("needs_pass_mark", "line 2", "'0.25'", "domain.pass_mark"):
        read(path)
    assert read(path, pass_mark=0.75).frame.success.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"metric": "acc_nrom"}, ["bad_record", "Did you mean acc_norm"]),
        ({"filter": "nome"}, ["unknown_name", "Did you mean none"]),
        ({"group": "doc.colour"}, ["no_group_value", "line 1"]),
        ({"group": "target"}, ["leak", "not known when serving"]),
        ({"signals": "acc_norm"}, ["leak", "not known when serving"]),
        ({"signals": "size"}, ["missing_signal", "'small', not a finite number"]),
        ({"signals": 3}, ["bad_signals"]),
        ({"missing": "skip"}, ["unknown_name", "refuse"]),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, refusal, refused):
    with refused(*refusal):
        read(log("sums_choice"), **keys)


def test_repeated_evidence_is_refused(tmp_path, refused):
    path = write(tmp_path, records("sums_choice") * 2)
    with refused("repeated_item", "line 13", "line 1."):
        read(path)
    write(tmp_path, records("sums_choice"))
    (tmp_path / "samples_t_2026-02-02T03-04-05.jsonl").write_bytes(path.read_bytes())
    with refused("two_runs", "'t'"):
        read(tmp_path)
    assert len(read(tmp_path / "*2026-02*").frame) == 12


def test_two_models_folders_are_refused(tmp_path, refused):
    for model in "ab":
        (tmp_path / model).mkdir()
        write(tmp_path / model, records("sums_choice"), model)
    with refused("two_folders"):
        read(tmp_path)


def test_a_gzipped_utf16_log_reads_the_same(tmp_path):
    source = log("sums_choice")
    (tmp_path / f"{source.name}.gz").write_bytes(gzip.compress(source.read_text().encode("utf-16")))
    assert read(tmp_path).frame.equals(read(source).frame)


def test_a_record_past_the_limit_is_refused(tmp_path, refused):
    with refused("too_large", "line 2: a record is larger"):
        read(write(tmp_path, [{"doc_id": 0, "acc": 1}, {"doc": "a" * _limits.MAX_RECORD}]))


def write_list(path, task="sums_choice"):
    path.write_text(json.dumps(records(task), indent=2))
    return path


def test_an_old_json_list_reads_the_same_alone_or_in_its_folder(tmp_path):
    path = write_list(tmp_path / "pretrained__org__toy-1b,dtype__float16_sums_choice.jsonl")
    for given in (path, tmp_path):
        assert read(given).frame.equals(read(log("sums_choice")).frame)
    path.write_text(path.read_text()[:-40])
    with pytest.raises(InputError, match=r"cut short.*line \d+"):
        read(path)


def test_the_results_beside_old_logs_tell_the_task_from_the_model(tmp_path, refused):
    (tmp_path / "results.json").write_text(json.dumps({"results": {"choice": {}, "sums_choice": {}}}))
    write_list(tmp_path / "pretrained__my_toy_sums_choice.jsonl")
    assert read(tmp_path).groups == ["sums_choice"]
    write_list(tmp_path / "pretrained__my_other_choice.jsonl")
    with refused("two_models"):
        read(tmp_path)
