import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from harness import Trace

P = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6], [0.0, 1.0, 0.0]])
SIGNALS = ["confidence", "margin", "entropy"]


def test_the_signals_are_those_of_their_definitions():
    logits = np.random.default_rng(0).normal(size=(200, 7)) * 5
    shares = special.softmax(logits, axis=1)
    ordered = np.sort(shares, axis=1)
    expected = np.column_stack(
        [ordered[:, -1], ordered[:, -1] - ordered[:, -2], stats.entropy(shares, axis=1)]
    )
    for trace in (Trace.from_probabilities(shares), Trace.from_probabilities(logits, logits=True)):
        np.testing.assert_allclose(trace.frame[SIGNALS], expected, atol=1e-12)
        assert list(trace.frame.group) == list(map(str, logits.argmax(axis=1)))
        assert "success" not in trace.frame and list(trace.groups) == list("0123456")


@pytest.mark.parametrize(
    ("given", "logits"),
    [
        ([0.2, 0.9], False),
        ([[0.2], [0.9]], False),
        (pd.Series([0.2, 0.9]), False),
        (special.logit([0.2, 0.9]), True),
    ],
)
def test_one_number_a_row_is_for_the_second_class(given, logits):
    frame = Trace.from_probabilities(given, [True, True], logits=logits).frame
    assert (list(frame.group), list(frame.success)) == (["0", "1"], [0, 1])
    np.testing.assert_allclose(frame.confidence, [0.8, 0.9])


@pytest.mark.parametrize(
    ("given", "labels", "classes", "groups"),
    [
        (P, [0, 1, 1.0], None, "021"),
        (P, np.eye(3)[[0, 1, 1]], None, "021"),
        (P, [1, 2, 2], np.array([1, 2, 3]), "132"),
        (P, list("abb"), list("abc"), "acb"),
        (P, [0, 1, 1], {0: "a", 1: "b", 2: "c"}, "acb"),
        (pd.DataFrame(P, columns=list("abc")), pd.Series(list("abb"), [7, 8, 9]), None, "acb"),
        (pd.DataFrame(P, columns=list("abc")), list("abb"), list("cba"), "acb"),
        (pd.DataFrame(P, columns=list("abc")), [2, 1, 1], list("cba"), "acb"),
        (pd.DataFrame(P, columns=["p_a", "p_b", "p_c"]), list("abb"), None, "acb"),
    ],
)
def test_labels_meet_their_classes(given, labels, classes, groups):
    frame = Trace.from_probabilities(given, labels, classes).frame
    assert ("".join(frame.group), list(frame.success)) == (groups, [1, 0, 1])


def test_a_missing_label_is_a_missing_outcome():
    np.testing.assert_equal(
        Trace.from_probabilities(P, [0, None, 0]).frame.success.to_numpy(), [1, np.nan, 0]
    )


def test_rounded_probabilities_pass():
    assert Trace.from_probabilities(np.full((1, 30), 1 / 30).round(2)).frame.confidence[0] == 0.03


def test_a_tensor_may_track_gradients_and_be_of_half_precision():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(P, requires_grad=True).bfloat16()
    frame = Trace.from_probabilities(tensor, torch.tensor([0, 1, 1])).frame
    assert list(frame.success) == [1, 0, 1]
    np.testing.assert_allclose(frame.confidence, [0.7, 0.6, 1], atol=0.005)


@pytest.mark.parametrize(
    ("arguments", "refusal"),
    [
        ((P * 5 - 1,), ["out_of_bounds", "logits=True"]),
        ((P[:, :2],), ["sum_not_one", "add up to 0.9"]),
        (([0.5, np.nan],), ["probability_missing", "Row 1"]),
        (([[0.5, 0.5], [1.0]],), ["ragged_probabilities"]),
        ((["a", "b"],), ["not_numbers"]),
        ((np.ones((2, 2, 2)),), ["probabilities_shape"]),
        ((P, [1, 2, 3]), ["not_a_class", "label '3' is not one of the classes"]),
        ((P, [1, 2, 3], list("abc")), ["not_a_class", "label '3' is not one of the classes"]),
        ((P, [0, 1, 2], [1, 2, 3]), ["not_a_class", "label '0' is not one of the classes"]),
        ((P, list("abc")), ["not_a_class", "Pass classes"]),
        ((P, [0, 1]), ["label_count", "3 rows of probabilities and 2 labels"]),
        ((P, None, list("ab")), ["class_count", "names 2 classes"]),
        ((P, None, list("aab")), ["bad_classes"]),
        ((P, None, set("abc")), ["bad_classes", "in the order"]),
        ((pd.DataFrame(P, [5, 6, 7]), pd.Series([0, 1, 2], [7, 6, 5])), ["other_order"]),
    ],
)
def test_what_cannot_be_right_is_refused(arguments, refusal, refused):
    with refused(*refusal):
        Trace.from_probabilities(*arguments)
