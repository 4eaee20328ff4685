import numpy as np
import pandas as pd
import pytest

import harness
from harness.certifying._pipeline import Run
from harness.design._frontier import selective_risk
from harness.plan._spec import Planner
from harness.trace._rows import DEPLOY
from harness.trace._validate import as_trace, validate


def test_resplits_are_10_10_60_20_and_paired_across_planners(make_frame):
    data = validate(as_trace(make_frame(1000)))
    ours, papers = (Run(data, Planner(name), 7, 0.2) for name in ("sequence", "heldout"))
    assert [papers.sizes[role] for role in ("plan", "certify", "deploy")] == [200, 600, 200]
    assert np.array_equal(ours.split.mask(DEPLOY), papers.split.mask(DEPLOY))


def test_coverage_is_measured_on_held_out_rows_and_abstaining_runs_stay_in_the_mean():
    frame = pd.DataFrame({"group": "a", "success": np.arange(500) % 14 > 0})
    found = harness.frontier(frame, signals=[], taus=[0.9], units=[1], repeats=30)
    (cell,) = found.table().to_dict("records")
    assert 0 < cell["serving_runs"] == cell["coverage"] < 1
    assert cell["coverage_se"] == pytest.approx(found.runs["coverage"].std() / 30**0.5)
    # Runs that certify left more than their share of the errors to the deploy rows.
    assert cell["precision"] < frame["success"].mean()


def test_selective_risk_shares_errors_among_ties():
    risk = selective_risk(np.array([0.2, 0.9, 0.5, 0.5]), np.array([False, True, False, True]))
    assert risk == pytest.approx([0, 0.25, 1 / 3, 0.5])


def test_the_task_keeps_shifted_rows_apart_and_counts_parents(cli, make_frame):
    frame = make_frame().assign(
        parent=lambda frame: frame["group"] < "g3", role=[None] * 2500 + ["shifted"] * 500
    )
    frame.loc[2500:, "success"] = 0
    frame.to_csv("t.csv", index=False)
    keys = ["task.taus=[0.7]", "task.units=[2,groups]", "task.planners=[sequence,equal]", "task.repeats=2"]
    assert cli("task=frontier", "domain=table", "domain.path=t.csv", *keys, "out=o").status == 0
    cells = pd.read_csv("o/frontier.csv")
    assert len(cells) == 8 and (cells["parents_served"] == 2).all()
    assert (cells.loc[cells["rows"] == "shifted", "precision"] == 0).all()
    assert (cells.loc[cells["rows"] == "deploy", "precision"] > 0.7).all()
