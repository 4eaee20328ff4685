"""An exported gate decides as the gate does, in every runtime."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import harness
from harness.certificate._certificate import record_of
from harness.gate._gate import rule_of, steered
from harness.gate._intake import Intake
from harness.gate._rule import GateUnit, Rule
from harness.gate._scale import Scale
from harness.gate._standing import Standing
from harness.score._model import ScoreModel, Term
from harness.tables._reading import Reading

NAMES = [
    *("it's", 'say "no"', "two\nlines\r", "a -- b", "*/ x /*", "__proto__", "constructor", "back\\", "?"),
    *("caf\u00e9", "\u732b\U0001f600", "x\u2028y", "</script>", "{{ 1 }} {}", "'; DROP TABLE outputs; --"),
    *("3", "True", "A", "a", " a", "\\q :name $1 %s"),
]
STRANGERS = [
    None,
    "",
    " \t\u00a0",
    "new",
    "toString",
    "\u00e9\u732b\U0001f600",
    "A ",
    *(f"n{at}" for at in range(9)),
]
ODD = [
    None,
    math.nan,
    math.inf,
    -math.inf,
    1e308,
    -1e308,
    5e-324,
    -0.0,
    -1e-5,
    -2e-5,
    1.0,
    1.00001,
    1.0001,
    57.7,
]
CONFIDENCE = Term("confidence", "logit", 0.005, 0.9975, 0.8312, True)
SCORES = {
    "raw": (
        "identity",
        [
            Term("confidence", "identity", 0.0, 1.0, 1.0, True),
            Term("unused", "identity", 0.0, 1.0, 0.0, False),
        ],
    ),
    "logit": ("logistic", [CONFIDENCE]),
    "falling log": ("logistic", [Term('out "length"\n--', "log1p", 0.0, 90.0, -0.731, False)]),
    "linear": ("logistic", [Term(name, "identity", -1e75, 1e75, 0.3, False) for name in ("a", "__proto__")]),
    "constant": ("identity", []),
    "several": (
        "logistic",
        [
            CONFIDENCE,
            Term("length", "log1p", 0.0, 90.0, -0.21, False),
            Term("margin", "identity", -1.0, 2.0, 0.4, False),
        ],
    ),
}


def random_case(kind, scale, open_units, seed):
    """A gate whose thresholds sit on tied scores, and requests on those ties, beside them and at every edge."""
    rng, (link, terms) = np.random.default_rng(seed), SCORES[kind]
    offsets = {name: rng.normal() / 4 for name in [*NAMES[::2], "new"]} if link == "logistic" else {}
    score = ScoreModel(link, tuple(terms), rng.normal() if offsets else float(not terms), offsets)
    factor = 1 if scale is Scale.AS_IS else 100

    def stated():
        return [
            round(rng.uniform(0.02, 0.99) * (factor if x.probability else 1 + 9 * (x.high > 9)), 2)
            for x in terms
        ]

    units, requests = [], []
    for at, groups in enumerate(np.array_split(rng.permutation(NAMES), 7)):
        groups, values = tuple(map(str, groups)), stated()
        tie = score.one([scale.one(x) for x in values] if factor > 1 else values, groups[0])
        # With several signals a logarithm enters the decision, and planners keep thresholds this far from a score.
        clearance = 1e-10 * (-1) ** at if kind == "several" else 0
        units.append(GateUnit(groups[-1], groups, at < open_units, None if at == 6 else tie + clearance))
        steps = np.arange(-12, 13) * np.spacing(values[:1] or 1)
        requests += [(groups[0], [values[0] + step, *values[1:]] if terms else []) for step in steps.tolist()]
    requests += [(group, stated()) for group in [*NAMES, *STRANGERS] * 4]
    for at in range(len(terms)):
        requests += [(name, [*(x := stated())[:at], odd, *x[at + 1 :]]) for odd in ODD for name in NAMES[:3]]
    standing = Standing("certified", " ".join(NAMES), "0" * 64, "coding: rot13\n" + NAMES[2], None, 1, 2)
    reading = Reading(scale="auto" if scale is Scale.AS_IS else "percent")
    gate = harness.Gate(Rule(score, tuple(units)), Intake(reading, scale), standing)
    return gate, [
        {"group": group, **dict(zip(score.signals, values, strict=True))} for group, values in requests
    ]


@pytest.mark.parametrize(
    ("kind", "scale"),
    [*((kind, Scale.AS_IS) for kind in SCORES), ("raw", Scale.EITHER), ("logit", Scale.PERCENT)],
)
def test_on_ties_odd_signals_and_odd_names(kind, scale, agrees, runtime):
    reasons = set()
    for seed, open_units in enumerate([0, 1] + [3] * (runtime in ("python", "node"))):
        reasons |= agrees(*random_case(kind, scale, open_units, seed))
    assert len(reasons) == (4 if kind == "constant" else 6)


@pytest.fixture(scope="module")
def confidence_gate():
    return random_case("logit", Scale.AS_IS, 1, 0)[0]


@pytest.mark.parametrize(
    ("groups", "cells"),
    [
        (["3"], ["0.99", " .5 ", "1e-1", "high", "", "TRUE", "no", "0.9x", "nan", "-inf", None]),
        ([3.0, 3.5, math.nan, None], [True, False]),
        ([3, 4], [0, 1, 2]),
    ],
    ids=["text", "floats and truths", "integers"],
)
def test_on_cells_of_other_types(confidence_gate, groups, cells, agrees):
    assert "served" in agrees(confidence_gate, [{"group": g, "confidence": x} for g in groups for x in cells])


def labelled(width, logits=False, rows=600):
    rng = np.random.default_rng(width)
    scores = (
        rng.normal(size=(rows, width))
        + 7 * rng.random((rows, 1)) * np.eye(width)[rng.integers(width, size=rows)]
    )
    p = special.softmax(scores, axis=1)
    truth = (p.cumsum(axis=1) < rng.random((rows, 1))).sum(axis=1)
    return scores if logits else p, [f"c{at}" for at in truth], [f"c{at}" for at in range(width)]


def opened(trace, **options):
    """A gate of this trace's reading and score, whose one unit serves about half of the rows."""
    certificate = harness.certify(trace, 0.6, units=1, **options)
    return steered(certificate.gate(), [certificate.explain(trace)["score"].mean()])


@cache
def reading_case(name):
    p, truth, classes = labelled({"150 classes": 150, "one of two": 2}.get(name, 9), name == "logits")
    if name == "votes":
        p = np.random.default_rng(0).multinomial(10, p) / 10
    frame, keys = pd.DataFrame(p, columns=[f"p {each}" for each in classes]), {"probabilities": "p *"}
    frame = frame.round(2) if name == "rounded" else frame
    if name == "a list":
        frame, keys = pd.DataFrame({"probs": p.tolist()}), {"probabilities": "probs", "classes": classes}
    elif name == "one of two":
        frame, keys = frame[["p c1"]], {"probabilities": "p c1", "classes": classes}
    elif name == "own prediction and group":
        frame = frame.assign(
            said=np.where(frame.index % 5, np.array(classes)[p.argmax(1)], "c0"), region="north"
        )
        keys |= {"prediction": "said", "group": "region"}
    elif name in ("renamed", "words"):
        sure = (
            np.array(["low", "Medium", "very_high"])[(3 * p.max(1)).astype(int)]
            if name == "words"
            else p.max(1)
        )
        frame = pd.DataFrame({"Said": np.array(classes)[p.argmax(1)], "sure": sure, "confidence": 7})
        keys = {"prediction": "Said", "confidence": "sure"}
    elif name == "own confidence":
        frame, keys = frame.assign(sure=p.max(1) ** 2), keys | {"confidence": "sure"}
    elif name == "blanks":
        frame = frame.mask(frame < 0.002)
    elif name == "percentages":
        frame = pd.DataFrame({"prediction": np.array(classes)[p.argmax(1)], "pct": (100 * p.max(1)).round()})
        keys = {"confidence": "pct", "confidence_scale": "percent"}
    elif name == "by prediction":
        frame, keys = pd.DataFrame({"prediction": np.array(classes)[p.argmax(1)], "confidence": p.max(1)}), {}
    gate = opened(harness.read_trace(frame.assign(label=truth), logits=name == "logits", **keys))
    requests = frame[:80].to_dict("records")
    for header in [header for header in frame if frame[header].dtype == float][:1]:
        requests += [requests[0] | {header: odd} for odd in (*ODD, 0.5)]
    return gate, requests


READINGS = ["columns", "150 classes", "logits", "votes", "rounded", "a list", "one of two"]
READINGS += ["own confidence", "blanks", "percentages"]
READINGS += ["own prediction and group", "renamed", "words", "by prediction"]


@pytest.mark.parametrize("name", READINGS)
def test_on_rows_like_the_labelled_ones(name, agrees):
    assert {"served", "below_threshold"} <= agrees(*reading_case(name))


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_on_the_other_forms_that_a_request_may_have(agrees):
    gate, (p, _, classes) = reading_case("columns")[0], labelled(9)
    assert len(rule_of(gate).score.terms) == 3
    for row in p[:4].tolist(), p[4:8].tolist():
        by_name = [dict(zip(classes[::-1], each[::-1], strict=True)) for each in row]
        piped = [[{"label": name, "score": x} for name, x in each.items()] for each in by_name]
        forms = [*row, *by_name, *({"probabilities": each} for each in (*row, *by_name, *piped, str(row[0])))]
        ready = {"group": "c1", "confidence": 0.99, "margin": 0.98, "Entropy": 0.01}
        assert "refused" in agrees(
            gate, [*forms, ready, row[0][1:], {"x": 1}, [None] * 9, {"probabilities": None}]
        )
    typed = ["97%", "0,97", "97,5 %", "1,000", "0.5%", "100%", "1%", "99", "1"]
    for scale in Scale:
        gate = random_case("raw", scale, 0, 0)[0]
        agrees(gate, [{" Group": name, "CONFIDENCE": x, "unused": 0} for x in typed for name in NAMES])
    nested = [
        {"out": {"tags": [name]}, "p": {"top": 0.5 + at / 1300}, "success": 1}
        for at, name in enumerate("ab" * 300)
    ]
    gate = opened(
        harness.read_trace(nested, group="out.tags.0", confidence="p.top"),
        planner=harness.Planner(score="confidence"),
    )
    others = [{"out": {}, "p": 1}, {"out.tags.0": "a", "p.top": 1}, {"group": "a", "confidence": 1}]
    assert len(agrees(gate, [*nested[::20], *others])) == 3


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_released_certificates(root, agrees):
    folder = root / "tests" / "fixtures"
    rows = pd.read_csv(folder / "format-1" / "rows.csv")[:200].to_dict("records")
    for name in ("percent", "clusters", "mix", "failures"):
        assert "served" in agrees(harness.Certificate.load(folder / "format-1" / f"{name}.json"), rows)
    rows = harness.load_trace(folder / "trace-1.parquet").frame[:200]
    rows = rows.assign(group=rows["group"].astype(str) + np.where(rows.index % 4, "", "?")).to_dict("records")
    assert "served" in agrees(harness.Certificate.load(folder / "certificate-1.json"), rows)


def test_on_the_outputs_of_a_multi_label_model(agrees):
    rng = np.random.default_rng(0)
    p = rng.beta(0.3, 0.3, (400, 3))
    trace = harness.Trace.from_probabilities(p, rng.random(p.shape) < p, list("abc"), multi_label=True)
    outputs = trace.frame[["group", "confidence"]][:90].to_dict("records")
    assert agrees(opened(trace), outputs) == {"served", "below_threshold"}


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_a_planned_threshold_never_splits_rows_that_differ_by_a_rounding_error(agrees):
    """A forest's votes, in another order, have an entropy that differs in its last bit."""
    rng = np.random.default_rng(0)
    shares = -np.sort(-rng.multinomial(100, rng.dirichlet([8, 1, 1, 1, 1, 1], 25))) / 100
    p = shares[rng.integers(25, size=3000)]
    p[:, 1:] = rng.permuted(p[:, 1:], axis=1)
    wrong = rng.random(3000) > p[:, 0]
    certificate = harness.certify(harness.Trace.from_probabilities(p, 1 * wrong), 0.65, units=1)
    scores, grid = np.unique(certificate.explain(p)["score"]), np.array(record_of(certificate).plan.grid)
    assert np.diff(scores).min() < 1e-15
    assert np.abs(grid[:, None] - scores).min() > 1e-12
    assert agrees(certificate, p[:400].tolist()) == {"served", "below_threshold"}
