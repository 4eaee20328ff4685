"""The benchmarks reach into the monitor, so they must be kept in step with it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.parametrize("method", ["anytime", "paper"])
def test_the_benchmark_sees_a_severe_drift_and_no_other(method):
    benchmark = runpy.run_path(str(BENCHMARKS / "monitor.py"))
    gate, rows = benchmark["gate"](1), benchmark["traffic"](1, 500, np.random.default_rng(0))
    healthy, drifted = (benchmark["feed"](rows, 1, 1, 0.02, 100, severity) for severity in (0.0, 0.6))
    assert benchmark["first_alarm"](method, gate, healthy) == np.inf
    assert 100 < benchmark["first_alarm"](method, gate, drifted) <= 250


def test_the_drift_benchmark_scores_hindsight_as_perfect_and_steering_above_a_gate_left_alone(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    drift = SimpleNamespace(**runpy.run_path(str(BENCHMARKS / "drift.py")))
    rows = drift.synthetic(drift.DRIFTS["sudden"], 7000, np.random.default_rng(0))
    run = drift.Run("sudden", rows, 0.9, 1, 0, 200)
    best = run.later.groupby(run.cell).apply(drift.just_meeting, run.tau).to_numpy()[run.cell]
    perfect = run.scored(run.later["confidence"].to_numpy() >= best)
    assert (perfect["kept"], perfect["served"], perfect["excess"]) == (True, 1, pytest.approx(0))
    methods = (drift.left_alone, drift.certified_again, drift.latest_labels, drift.steered)
    alone, *_, steered = (run.scored(method(run))["excess"] for method in methods)
    assert steered < alone / 2
