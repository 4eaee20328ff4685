import json
import shutil
import zipfile
from pathlib import Path

import pytest

import harness
from harness.testing import check_domain
from harness_plugins.inspect_logs import InspectConfig, _formats, harness_domains, make_trace

LOGS = Path(__file__).parent / "logs"


def read(path, **keys):
    return make_trace(InspectConfig(path=str(path), **keys))


def header(count, epochs=1, **rest):
    planned = {"dataset": {"sample_ids": list(range(count))}, "config": {"epochs": epochs}}
    return {"status": "success", "eval": {"task": "t", "model": "m", **planned, **rest}}


def sample(key, value="C", epoch=1, **rest):
    return {"id": key, "epoch": epoch, "scores": {"match": {"value": value}}, **rest}


def write(path, head, samples):
    path.write_text(json.dumps(head | {"samples": samples}))
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, record in members:
            file.writestr(name, json.dumps(record))
    return path


def test_a_zstd_log_with_three_epochs_gives_inspects_accuracy_and_a_cluster_an_item():
    with zipfile.ZipFile(LOGS / "epochs.eval") as file:
        assert file.getinfo("header.json").compress_type == 93
    trace = check_domain(harness_domains()[0], InspectConfig(path=str(LOGS / "epochs.eval")))
    reported = next(_formats.read_log(LOGS / "epochs.eval"))["results"]["scores"][0]["metrics"]["accuracy"]
    assert trace.frame.success.mean() == pytest.approx(reported["value"])
    assert trace.frame.cluster.value_counts().tolist() == [3] * 6
    row = trace.frame.set_index("id").loc["epochs/4/2"]
    assert (row.success, row.mean_logprob, row.min_logprob) == (0, pytest.approx(-1.2), -2)


def test_epochs_add_no_evidence_and_the_best_of_them_is_not_taken(tmp_path):
    def serves(count, value):
        samples = [sample(n, value(n, epoch), epoch) for n in range(count) for epoch in (1, 2, 3)]
        trace = read(write(tmp_path / "log.json", header(count, epochs=3), samples))
        return harness.certify(trace, tau=0.9, delta=0.1, units=1).serve(trace.frame).any()

    assert serves(300, lambda n, epoch: "C")
    # With no errors it takes 22 independent rows to certify.
    assert not serves(21, lambda n, epoch: "C")
    assert not serves(300, lambda n, epoch: "C" if (n + epoch) % 3 else "I")


def test_an_errored_sample_is_refused_until_the_user_chooses(refused):
    with refused("no_outcome", "sample '4', epoch 1 ended in the error", "the tool broke"):
        read(LOGS / "errors.eval")
    failed, dropped = (read(LOGS / "errors.eval", missing=missing) for missing in ("fail", "drop"))
    right = {"errors/1/1": 0.1, "errors/3/1": 0.3, "errors/6/1": 0.6}
    for trace, rows in ((failed, 6), (dropped, 5)):
        assert len(trace.frame) == rows
        assert trace.frame.query("success == 1").set_index("id").confidence.to_dict() == right
        assert "1 of 6 rows have no outcome" in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("last", "refusal"),
    [
        ([], ["run_stopped", "planned but is not in the log"]),
        ([sample(2, float("nan"))], ["no_outcome", "has no score"]),
        ([sample(2, invalidation={"author": "a"})], ["no_outcome", "was invalidated"]),
        ([sample(2, error={"message": "late"})], ["no_outcome", "ended in the error"]),
    ],
)
def test_no_kind_of_unfinished_sample_is_lost(tmp_path, last, refusal, refused):
    path = write(tmp_path / "log.json", header(3), [sample(0), sample(1), *last])
    with refused(*refusal):
        read(path)
    assert read(path, missing="fail").frame.success.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "success"),
    [
        ({"metric": "match"}, [1, 0, 1, 1]),
        ({"metric": "rubric.right"}, [1, 0, 1, 1]),
        ({"metric": "grade"}, [0, 0, 0, 1]),
        ({"metric": "grade", "pass_mark": 0.5}, [1, 0, 0, 1]),
        ({"metric": "share", "pass_mark": 0.75}, [0, 0, 1, 1]),
    ],
)
def test_letters_booleans_numbers_and_dicts_become_outcomes(keys, success):
    trace = read(LOGS / "scorers.json", group="parity", **keys)
    assert trace.frame.success.tolist() == success
    assert trace.frame.group.tolist() == ["odd", "even", "odd", "even"]
    assert (trace.signals, trace.groups) == ((), None)


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({}, ["which_metric", "'match', 'rubric.right'", "domain.metric"]),
        ({"metric": "macth"}, ["bad_record", "Did you mean match"]),
        ({"metric": "share"}, ["needs_pass_mark", "domain.pass_mark"]),
        ({"metric": "match", "signals": "scores.rubric.value.share"}, ["leak", "not known when serving"]),
        ({"metric": "match", "group": "target"}, ["leak", "not known when serving"]),
    ],
)
def test_what_the_defaults_cannot_settle_is_asked_for(keys, refusal, refused):
    with refused(*refusal):
        read(LOGS / "scorers.json", **keys)


def test_ids_and_epochs_may_be_spelt_as_floats_or_text(tmp_path):
    samples = [sample(0.0, epoch=1.0), sample("0", epoch="2")]
    assert read(write(tmp_path / "log.json", header(1, epochs=2.0), samples)).frame.id.tolist() == [
        "t/0/1",
        "t/0/2",
    ]


def test_a_scorers_confidence_is_a_signal_only_when_named(tmp_path):
    scores = {"match": {"value": "C", "metadata": {"confidence": 0.5}}}
    path = write(tmp_path / "log.json", header(1), [sample(0, scores=scores)])
    assert read(path).signals == ()
    assert read(path, signals="scores.match.metadata.confidence").frame.confidence.tolist() == [0.5]


def test_logs_from_inspects_own_repository(shared_data, refused):
    folder = shared_data / "inspect_logs"
    for name in ("popularity.eval", "popularity.json", "mmlu-summary-choices.eval"):
        head, trace = next(_formats.read_log(folder / name)), read(folder / name)
        assert len(trace.frame) == head["results"]["total_samples"]
        accuracy = head["results"]["scores"][0]["metrics"]["accuracy"]["value"]
        assert trace.frame.success.mean() == pytest.approx(accuracy)
        assert trace.signals == ()
    assert "'cancelled'" in " ".join(read(folder / "popularity.json").notes)
    with refused("no_scores", "inspect score"):
        read(folder / "popularity_unscored.eval")


def test_a_folder_is_one_models_tasks_each_run_once(tmp_path, refused):
    write(tmp_path / "a.json", header(1, task="a"), [sample(0)])
    write(tmp_path / "b.json", header(1, task="b"), [sample(0)])
    (tmp_path / "logs.json").write_text("{}")
    assert read(tmp_path).groups == ["a", "b"]
    shutil.copy(tmp_path / "a.json", tmp_path / "c.json")
    with refused("two_runs", "'a'"):
        read(tmp_path)
    write(tmp_path / "c.json", header(1, task="c", model="other"), [sample(0)])
    with refused("two_models"):
        read(tmp_path)


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_killed_run_with_a_sample_logged_again_and_a_chunked_one(tmp_path):
    members = [
        ("_journal/start.json", {"eval": header(2)["eval"]}),
        ("samples/0_epoch_1.json", sample(0, error={"message": "retried"})),
        ("samples/0_epoch_1.json", sample(0, metadata={"kind": "whole"})),
        ("samples/1_epoch_1/sample.json", sample(1, "I")),
        ("samples/1_epoch_1/metadata.json", {"kind": "chunked"}),
        ("samples/1_epoch_1/events/0.json", []),
    ]
    trace = read(archive(tmp_path / "log.eval", members), group="kind")
    assert trace.frame[["group", "success"]].to_numpy().tolist() == [["whole", 1], ["chunked", 0]]
    assert "did not end normally" in " ".join(trace.notes)


def test_a_cut_archive_and_a_wrong_checksum_are_refused(tmp_path, refused):
    content = (LOGS / "epochs.eval").read_bytes()
    with zipfile.ZipFile(LOGS / "epochs.eval") as file:
        checksum = file.getinfo("header.json").CRC.to_bytes(4, "little")
    for damaged in (content[:-100], content.replace(checksum, bytes(4))):
        (tmp_path / "log.eval").write_bytes(damaged)
        with refused("damaged_log"):
            read(tmp_path)


def test_a_member_past_the_limit_is_refused(monkeypatch, refused):
    monkeypatch.setattr(_formats, "MAX_MEMBER", 100)
    with refused("too_large"):
        read(LOGS / "epochs.eval")


@pytest.mark.parametrize(("limit", "rows"), [(None, 10), (3, 6), ([1, 9], 8)])
def test_an_old_cancelled_log_with_no_list_of_ids_still_counts_what_it_lacks(tmp_path, limit, rows):
    head = header(0, dataset={"samples": 5}, config={"epochs": 2, "limit": limit}) | {"status": "cancelled"}
    frame = read(write(tmp_path / "log.json", head, [sample("a")]), missing="fail").frame
    assert (len(frame), frame.success.sum(), frame.cluster.nunique()) == (rows, 1, rows // 2)


def test_one_task_with_other_arguments_is_other_items_unless_it_asks_the_same(tmp_path):
    def run(subject, asked):
        samples = [sample(n, input=f"Name {asked} {n}.") for n in range(4)]
        write(tmp_path / f"{subject}.json", header(4, task_args={"subject": subject, "shots": 0}), samples)

    run("hills", "hill")
    run("rivers", "river")
    trace = read(tmp_path)
    assert (trace.groups, len(trace.frame), "cluster" in trace.frame) == (["t"], 8, False)
    assert trace.frame.id[0] == "t(subject=hills)/0/1"
    assert read(tmp_path, group="task_args.subject").frame.group.tolist() == ["hills"] * 4 + ["rivers"] * 4
    run("streams", "river")
    assert read(tmp_path).frame.cluster.nunique() == 8


@pytest.mark.parametrize("done", [[], [sample(0)]])
def test_a_retry_takes_the_place_of_the_run_that_failed(tmp_path, done, refused):
    def run(name, status, created, samples, task_id="same"):
        write(tmp_path / name, header(2, task_id=task_id, created=created) | {"status": status}, samples)

    run("z.json", "error", "2026-01-01T12:00:00+02:00", done)
    run("b.json", "cancelled", "2026-01-01T11:00:00+00:00", [sample(0, "I")])
    assert read(tmp_path, missing="fail").provenance["logs"] == ["b.json"]
    run("a.json", "success", "2026-01-01T11:00:00+00:00", [sample(0), sample(1, "I")])
    trace = read(tmp_path)
    assert trace.frame.success.tolist() == [1, 0]
    assert "z.json (status 'error') is left out: a.json" in " ".join(trace.notes)
    run("c.json", "error", "2026-01-01T11:00:00+00:00", [sample(0)], task_id="another")
    with refused("two_runs", "a.json (status 'success')", "c.json (status 'error')"):
        read(tmp_path)


def test_a_folder_may_hold_inspects_buffer_and_other_json(tmp_path):
    logs = tmp_path / ".runs" / "logs"
    (logs / ".buffer" / "log").mkdir(parents=True)
    (logs / ".buffer" / "log" / "manifest.json").write_text('{"samples": [], "segments": []}')
    (logs / "settings.json").write_text("{}")
    write(logs / "log.json", header(1), [sample(0)])
    trace = read(logs)
    assert trace.provenance["logs"] == ["log.json"] and "settings.json is not a log" in " ".join(trace.notes)
