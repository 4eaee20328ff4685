"""Items with several outputs, on populations whose true risk is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import harness
from harness._notes import Severity, worst
from harness.certificate._certificate import record_of

LABELS = ["spam", "toxic", "urgent"]
pytestmark = pytest.mark.filterwarnings("error::harness.HarnessWarning")


def tagged(items, seed=0):
    """A calibrated model whose labels go together."""
    rng = np.random.default_rng(seed)
    chance = special.expit(3 * rng.standard_normal((items, 1)) + 3 * rng.standard_normal((items, 3)) - 2)
    return chance, (rng.random((items, 1)) < chance).astype(int)


def trace_of(chance, truth=None, **options):
    return harness.Trace.from_probabilities(chance, truth, LABELS, multi_label=True, **options)


def documents(frame):
    return harness.Trace(frame, provenance={"multi_label": True})


def test_each_label_of_each_item_is_an_output_with_a_yes_and_a_no():
    trace = trace_of([[0.9, 0.2, 0.5], [0.1, 0.7, 0.0]], [["spam"], []])
    assert trace.frame["group"].tolist()[:4] == ["spam: yes", "toxic: no", "urgent: yes", "spam: no"]
    assert trace.frame["success"].tolist() == [1, 1, 0, 1, 0, 1]
    assert trace.frame["confidence"].tolist() == [0.9, 0.8, 0.5, 0.9, 0.7, 1.0]
    assert len(trace.groups) == 6


def test_every_way_of_writing_labels_and_probabilities_gives_the_same_trace():
    from scipy.sparse import csr_matrix

    chance, truth = tagged(40)
    names = [[LABELS[at] for at in np.flatnonzero(row)] for row in truth]
    wanted = trace_of(chance, truth).frame.drop(columns="cluster")
    for labels in (
        truth.tolist(),
        truth.astype(bool),
        csr_matrix(truth),
        pd.DataFrame(truth, columns=[f"y_{name}" for name in LABELS]).iloc[:, ::-1],
        names,
        pd.Series(map(set, names)),
        [np.flatnonzero(row) for row in truth],
        ["; ".join(each).upper() or [] for each in names],
    ):
        pd.testing.assert_frame_equal(trace_of(chance, labels).frame.drop(columns="cluster"), wanted)
    for made in (
        trace_of(special.logit(chance), truth, logits=True),
        trace_of(pd.DataFrame(chance, columns=LABELS).iloc[:, ::-1], truth),
        trace_of([np.column_stack([1 - each, each]) for each in chance.T], truth),
    ):
        pd.testing.assert_frame_equal(made.frame.drop(columns="cluster"), wanted)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ([[1, 0, 0]], "not_labels"),
        ([[1, 0, 0], [0, -1, 0]], "not_labels"),
        (np.array([[1, 0, 0], [0, 0.7, 0]]), "not_labels"),
        (pd.DataFrame({"spam": [1, 0], "toxic": [0, 1], "other": [0, 0]}), "not_labels"),
        ([["spam"], ["ham"]], "not_a_class"),
        (["spam", ""], "blank_labels"),
    ],
)
def test_labels_that_could_mean_something_else_are_refused(refused, labels, kind):
    with refused(kind):
        trace_of(np.full((2, 3), 0.3), labels)


def test_without_the_key_the_refusals_name_it_and_a_softmax_is_not_silent(refused, kinds):
    chance, truth = tagged(40)
    for labels, kind in (None, "sum_not_one"), (truth, "not_one_hot"):
        with refused(kind) as caught:
            harness.Trace.from_probabilities(chance, labels)
        assert "multi_label" in str(caught.value) and "logits" not in str(caught.value)
    assert kinds(harness.Trace.from_probabilities(chance, logits=True).notes) == ["logits_are_probabilities"]


def test_no_label_is_wasted_and_targets_go_by_label():
    trace = trace_of(*tagged(2000))
    made = harness.certify(trace, targets={"toxic": 0.95, "toxic: no": 0.8})
    assert {unit.name: unit.tau for unit in made.units if unit.tau != 0.9} == {
        "toxic: yes": 0.95,
        "toxic: no": 0.8,
    }
    rows = record_of(made).rows
    assert record_of(made).counts.served[:, -1].sum() == rows["certify"] == 6000 - rows["plan"]
    assert all(unit.certified for unit in made.units) and harness.verify(made, trace)
    assert harness.certify(trace.frame, targets={"toxic": 0.95, "toxic: no": 0.8}).units == made.units


def test_outputs_that_depend_on_each_other_entirely_count_once_in_a_merged_unit():
    """Twelve copies of one output, with an error of 0.101."""
    false = 0
    for rng in map(np.random.default_rng, range(60)):
        truth = np.repeat(rng.random((150, 1)) > 0.101, 12, axis=1)
        trace = harness.Trace.from_probabilities(np.full(truth.shape, 0.9), truth, multi_label=True)
        (unit,) = harness.certify(trace, units=1, signals=[]).units
        false += unit.certified
        assert unit.served <= 150
    assert false <= stats.binom.ppf(0.95, 60, 0.1)


def test_a_merged_unit_tests_the_share_of_errors_among_its_outputs_and_not_among_its_items():
    """Half the documents have one field, always right. The others have five, and are all wrong 24% of the time."""
    rng = np.random.default_rng(0)
    sizes = rng.choice([1, 5], 20_000)
    item = np.repeat(np.arange(sizes.size), sizes)
    frame = pd.DataFrame({"cluster": item, "success": ((sizes == 1) | (rng.random(sizes.size) > 0.24))[item]})
    trace = documents(frame.assign(group=frame.groupby("cluster").cumcount()))
    made = harness.certify(trace, tau=0.7, units=1, signals=[])
    assert stats.binomtest(made.units[0].errors, made.units[0].served, 0.2).pvalue > 0.01
    assert 0.97 < made.coverage <= 1 and made.group_table()["traffic"].sum() == pytest.approx(1)
    assert harness.verify(made, trace)


def test_recall_counts_the_items_that_the_model_missed(kinds):
    """Every yes is right, and a third of the items with the label get a no."""
    rng = np.random.default_rng(0)
    truth = rng.random((3000, 1)) < 0.09
    chance = np.where(truth & (rng.random(truth.shape) < 2 / 3), 0.9, 0.1)
    trace = harness.Trace.from_probabilities(chance, truth, ["fraud"], multi_label=True)
    for recall, certified in (0.5, True), (0.7, False):
        made = harness.certify(trace, recall=recall, signals=[])
        assert made.table().set_index("unit")["certified"]["fraud: yes"] == certified
    assert "recall_by_label" in kinds(made.notes) and harness.verify(made, trace)


@pytest.mark.parametrize("units", ["auto", 2])
def test_items_can_be_added_and_none_counts_twice(refused, tmp_path, units):
    first, more = trace_of(*tagged(200)), trace_of(*tagged(3000, 1))
    harness.certify(first, units=units).save(tmp_path / "c.json")
    before = harness.Certificate.load(tmp_path / "c.json")
    grown = before.extend(more)
    assert grown.coverage > before.coverage and worst(grown.notes) < Severity.WARNING
    assert (record_of(grown).counts.served[:, -1] <= 3200).all() and harness.verify(grown, [first, more])
    with refused("counted_before"):
        grown.extend(trace_of(*(each[50:150] for each in tagged(200))))


def test_adding_only_the_items_that_were_flagged_voids_the_certificate(kinds):
    chance, truth = tagged(3000, 1)
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.certify(trace_of(*tagged(1000))).extend(
            trace_of(*(x[chance[:, 0] > 0.5] for x in (chance, truth)))
        )
    assert "not_random" in kinds(caught)


@pytest.mark.parametrize(
    "options",
    [
        {"mix": {"column": "field", "ratios": dict.fromkeys(LABELS, 1)}},
        {"sampled": "rows"},
        {"picked": "by_cluster"},
        {"unlisted": "serve"},
        {"recall": 0.5, "units": 2},
    ],
)
def test_what_does_not_work_with_items_is_refused_by_name(refused, options):
    with refused("not_multi_label") as caught:
        harness.certify(trace_of(*tagged(50)), **options)
    assert next(iter(options)) in str(caught.value)


def test_a_forecast_is_refused_and_works_on_one_labels_rows_as_advised(refused):
    trace = trace_of(*tagged(300))
    with refused("not_multi_label"):
        harness.size(trace)
    one = trace.frame[trace.frame["field"] == "spam"][["group", "success", "confidence"]]
    assert harness.frontier(one, units=[1], repeats=2).table()["coverage"].max() > 0


def test_an_item_with_two_outputs_for_a_field_or_two_roles_is_refused(refused):
    frame = pd.DataFrame({"cluster": [1, 1, 2], "group": ["a: yes", "a: no", "b"], "success": 1})
    with refused("repeated_field"):
        harness.certify(documents(frame), signals=[])
    with refused("pins_clash"):
        harness.certify(documents(frame.assign(group=[*"abc"], role=["plan", None, None])), signals=[])


def test_a_frame_from_class_probabilities_keeps_its_classes():
    chance = np.random.default_rng(0).dirichlet(np.full(300, 0.01), 400)
    frame = harness.Trace.from_probabilities(chance, chance.argmax(axis=1)).frame
    for rows in frame, frame.iloc[:300].assign(note="x")[["group", "success", "confidence"]]:
        assert len(harness.certify(rows, units=1).units[0].groups) == 300
    assert harness.certify(frame.assign(group="all"), units=1).units[0].groups == ("all",)


def wide(items, seed=0, **more):
    chance, truth = tagged(items, seed)
    columns = {
        f"{kind}_{name}": each[:, at]
        for kind, each in (("p", chance), ("is", truth))
        for at, name in enumerate(LABELS)
    }
    return pd.DataFrame({"ticket": [f"t{seed}-{row}" for row in range(items)], **columns, **more})


@pytest.mark.parametrize("form", ["columns", "marks", "names", "words", "npz", "two files"])
def test_a_file_gives_the_trace_that_its_arrays_do(tmp_path, form):
    (chance, truth), table, path = tagged(60), wide(60, group="en"), tmp_path / "t.csv"
    names = [[LABELS[at] for at in np.flatnonzero(row)] for row in truth]
    labels = {"marks": truth.tolist(), "words": ["|".join(each) or "[]" for each in names]}.get(form, names)
    keys = {"probabilities": "p_*", "label": "is_*" if form == "columns" else "tags"}
    table.assign(tags=labels).to_csv(path, index=False)
    if form == "npz":
        np.savez(path := tmp_path / "t.npz", z=special.logit(chance), tags=truth.astype("f4"))
        keys |= {"probabilities": "z", "logits": True, "classes": LABELS}
    if form == "two files":
        table.to_csv(path, index=False)
        table[["ticket"]].assign(tags=labels)[::-1].to_csv(tmp_path / "labels.csv", index=False)
        keys |= {"labels_path": tmp_path / "labels.csv", "id": "ticket"}
    read, wanted = harness.read_trace(path, multi_label=True, **keys), trace_of(chance, truth)
    same = ["group", "success", "confidence"]
    pd.testing.assert_frame_equal(*(each.frame[same].reset_index(drop=True) for each in (read, wanted)))
    assert read.groups == wanted.groups


def test_items_are_served_the_same_through_every_door(refused, tmp_path):
    table, later = wide(1500), wide(50, 1)
    made = harness.certify(
        harness.read_trace(table, probabilities="p_*", label="is_*", multi_label=True), 0.97
    )
    chance = tagged(50, 1)[0]
    outputs, wanted = trace_of(chance), made.serve(trace_of(chance))
    later.iloc[:, ::-1].to_csv(tmp_path / "t.csv", index=False)
    outputs.save(tmp_path / "t.parquet")
    unnamed = harness.Trace.from_probabilities(chance, multi_label=True)
    for traffic in (
        chance,
        later,
        later.filter(like="p_"),
        tmp_path / "t.csv",
        tmp_path / "t.parquet",
        outputs.frame,
        unnamed,
    ):
        assert (made.serve(traffic) == wanted).all()
    assert [bool(made.decide(row)) for row in outputs.frame.to_dict("records")] == wanted.tolist()
    assert 0 < wanted.sum() < 150 and made.explain(later).index.tolist() == np.repeat(range(50), 3).tolist()
    with refused("not_multi_label"):
        made.decide(later.iloc[0].to_dict())
    with refused("other_classes"):
        made.serve(chance[:, :2])


def test_the_command_line_certifies_extends_verifies_applies_and_monitors_items(cli):
    for seed, name in enumerate(["a", "b", "c"]):
        wide(400, seed).to_csv(f"{name}.csv", index=False)
    keys = "domain.probabilities=p_*", "domain.label=is_*", "domain.id=ticket"
    refusal = cli("domain=table", "domain.path=a.csv", keys[0])
    assert refusal.status == 2 and "domain.multi_label=true" in refusal.err
    assert cli("domain=table", "domain.path=a.csv", *keys, "domain.multi_label=true", "out=o").status == 0
    for task, name, status in (
        ("verify", "a", 0),
        ("extend", "a", 2),
        ("extend", "b", 0),
        ("monitor", "c", 0),
        ("apply", "c", 0),
    ):
        ran = cli(f"task={task}", "certificate=o", "domain=table", f"domain.path={name}.csv", f"out={task}")
        assert ran.status == status, ran.err
    assert pd.read_csv("apply/decisions.csv")["id"][:2].tolist() == ["t2-0/spam", "t2-0/toxic"]


def test_a_document_is_named_by_its_id_or_its_cluster_and_is_never_added_twice(refused):
    rng = np.random.default_rng(0)
    fields = pd.DataFrame(
        {"doc": np.arange(1200) // 2, "name": ["total", "date"] * 600, "confidence": rng.beta(9, 0.4, 1200)}
    )
    fields["success"] = rng.random(1200) < fields["confidence"]
    by_id, by_cluster = (
        harness.certify(harness.read_trace(fields[:800], group="name", multi_label=True, **{key: "doc"}))
        for key in ("id", "cluster")
    )
    assert by_id.units == by_cluster.units and {unit.name for unit in by_id.units} == {"total", "date"}
    assert harness.verify(by_id.extend(fields[800:]), fields)
    assert (
        by_id.decide({"name": "total", "confidence": 1}) and by_id.serve(fields[["name", "confidence"]]).any()
    )
    with refused("counted_before"):
        by_id.extend(fields[798:])


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({}, "no_items"),
        ({"probabilities": "p_*", "cluster": "ticket"}, "not_multi_label"),
        ({"probabilities": "p_*", "group": "ticket"}, "not_multi_label"),
        ({"probabilities": "p_*", "label": "was_*"}, "no_label"),
        ({"probabilities": "p_*", "id": "is_spam"}, "repeated_id"),
    ],
)
def test_a_table_that_does_not_hold_items_is_refused(refused, keys, kind):
    with refused(kind):
        harness.read_trace(wide(30, success=1, confidence=0.9), multi_label=True, **keys)
