import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from harness.testing import check_domain
from harness.trace._store import save_trace
from harness.trace._trace import Trace
from harness_plugins.table import TableConfig, harness_domains, make_trace


@pytest.fixture
def trace_of(tmp_path):
    def trace_of(text, **keys):
        (tmp_path / "t.csv").write_text(text)
        return make_trace(TableConfig(str(tmp_path / "t.csv"), **keys))

    return trace_of


def test_the_config_is_a_structured_config():
    config = OmegaConf.merge(OmegaConf.structured(TableConfig), {"path": "t.csv", "group": 7})
    assert OmegaConf.to_object(config) == TableConfig("t.csv", group="7")


def test_the_published_predictions_give_the_published_trace(shared_data, refused):
    raw = str(shared_data / "traces" / "raw")
    with refused("no_group", 'Try prediction="pred_label", label="true_label"'):
        make_trace(TableConfig(raw))
    frame = make_trace(TableConfig(raw, prediction="pred_label", label="true_label")).frame
    expected = pd.read_csv(shared_data / "traces" / "cifar100_resnet110.csv.gz")
    assert list(frame.success) == list(expected.success)
    assert list(frame.group) == list(expected.group.astype(str))
    np.testing.assert_allclose(frame.confidence, expected.confidence, atol=1e-6)


def test_mapped_columns_take_the_traces_names_and_displace_their_namesakes(trace_of):
    text = "Tool Name,OK,p,group,role,User\n007,yes,0.5,x,assistant,01\n"
    frame = trace_of(
        text, group="toolname", success="ok", confidence="P", role="", id="user", cluster="user"
    ).frame
    assert frame.loc[2].to_dict() == {
        "group": "007",
        "success": "yes",
        "confidence": 0.5,
        "group_in_file": "x",
        "role_in_file": "assistant",
        "id": "01",
        "cluster": "01",
    }


def test_unlabelled_traffic_is_read(trace_of):
    # A text-classification pipeline calls its prediction "label".
    frame = trace_of("label,score\ncat,0.5\n", prediction="label", confidence="score").frame
    assert frame.loc[2].to_dict() == {"prediction": "cat", "group": "cat", "confidence": 0.5}


@pytest.mark.parametrize(
    ("prediction", "label", "success"),
    [
        ("3", "3.0", 1),
        ("3.00", "3", 1),
        ("3", "3,000", 0),
        ("cat", "cat ", 1),
        ("NA", "NA", 1),
        ("7", "007", 0),
        ("1.1", "1.10", 0),
        ("cat", "Cat", 0),
        ("", "cat", 0),
        ("cat", "", None),
        ("", "", None),
        ("3", "NA", None),
    ],
)
def test_success_is_whether_the_prediction_is_the_label(trace_of, prediction, label, success):
    value = trace_of(f'id,prediction,label\n1,{prediction},"{label}"\n').frame.success[2]
    assert np.isnan(value) if success is None else value == success


def test_a_label_that_may_be_a_class_counts_as_an_error_and_is_pointed_out(trace_of):
    trace = trace_of("prediction,label\ncat,cat\ncat,None\n")
    assert list(trace.frame.success) == [1, 0]
    assert "'None' is never predicted" in trace.notes[0]


def test_a_given_group_and_outcome_outrank_derived_ones_unless_the_label_is_named(trace_of):
    text = "group,prediction,label,success\ng,a,b,1\n"
    assert trace_of(text).frame.loc[2, ["group", "success"]].tolist() == ["g", 1]
    assert trace_of(text, label="label").frame.loc[2, ["group", "success"]].tolist() == ["g", 0]


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"prediction": "pred", "label": "truth", "group": "Truth"}, ["label_leak"]),
        ({"prediction": "truth", "label": "truth"}, ["label_leak"]),
        ({"label": "truth"}, ["no_prediction", 'prediction="pred"']),
        ({"prediction": "pred", "label": "truth", "success": "pred"}, ["two_outcomes"]),
        ({"prediction": "pred", "label": "truht"}, ["unknown_name", "Did you mean truth"]),
        ({"prediction": "pred", "label": "truth"}, ["never_predicted"]),
        ({"decimal": "dot"}, ["unknown_name", "auto, comma, point"]),
    ],
)
def test_a_mapping_that_cannot_be_right_is_refused(trace_of, keys, refusal, refused):
    with refused(*refusal):
        trace_of("pred,truth\n" + "0,cat\n" * 20, **keys)


def test_a_column_called_label_is_never_both_the_group_and_the_truth(trace_of, refused):
    with refused("label_leak"):
        trace_of("prediction,label\na,b\n", group="label")


def test_groups_that_look_alike_stay_apart_and_are_pointed_out(trace_of):
    trace = trace_of("group,success\ncat,1\ncat ,0\n")
    assert list(trace.frame.group) == ["cat", "cat "]
    assert "'cat' and 'cat '" in trace.notes[0]


def test_the_domain_conforms(tmp_path):
    rows = "a,1,0.9\nb,0,0.4\na,0,0.7\na,1,0.6\na,1,0.95\n"
    (tmp_path / "t.csv").write_text("group,success,confidence\n" + rows * 60)
    (domain,) = harness_domains()
    check_domain(domain, TableConfig(str(tmp_path / "t.csv")))


def test_a_path_is_needed(refused):
    with refused("no_path"):
        make_trace(TableConfig())


@pytest.fixture
def saved(tmp_path):
    columns = {"id": [1, 2], "group": ["b", "007"], "success": [True, False], "confidence": [95.0, 0.5]}
    frame = pd.DataFrame({**columns, "Margin": np.float32([0.1, 0.2]), "site": ["1", "2"]})
    groups = ["007", "b", "c"]
    trace = Trace(frame, ["Margin"], groups, dict.fromkeys(groups, "p"), ["A note."], {"model": "m"})
    save_trace(trace, tmp_path / "trace.parquet")
    return trace, str(tmp_path / "trace.parquet")


def test_a_saved_trace_comes_back_whole(saved):
    trace, path = saved
    again = make_trace(TableConfig(path))
    pd.testing.assert_frame_equal(again.frame, trace.frame.set_axis([1, 2]))
    assert vars(again) | {"frame": None} == vars(trace) | {"frame": None}


def test_regrouping_a_saved_trace_forgets_only_its_declared_groups(saved):
    again = make_trace(TableConfig(saved[1], group="site"))
    assert (again.groups, again.parents, again.provenance) == (None, None, {"model": "m"})
    assert list(again.frame.group) == ["1", "2"] and list(again.frame.confidence) == [95.0, 0.5]
    assert list(again.frame[again.signals[0]]) == list(saved[0].frame.Margin)
