import json
from pathlib import Path

import pandas as pd
import pytest

TABLE = ("domain=table", "domain.path=trace.csv", "units=1")


@pytest.fixture(autouse=True)
def frame(make_frame, tmp_path):
    frame = make_frame().assign(source=["web"] * 2700 + ["<b>app"] * 300, hard=[0, 0, 0, 1] * 750)
    frame.to_csv(tmp_path / "trace.csv", index=False)
    return frame


def test_the_study_writes_tables_plots_and_a_page(cli):
    options = (
        "task.column=source",
        "task.value='<b>app'",
        "task.prevalences=[0.3]",
        "task.severities=[0.05]",
    )
    assert cli("task=shift", *TABLE, *options, "task.repeats=2", "out=out").status == 0
    cells, runs = pd.read_csv("out/shift.csv"), pd.read_csv("out/runs.csv")
    assert len(cells) == 3 * 4 and len(runs) == 2 * len(cells)
    assert cells["coverage"].mean() == pytest.approx(runs["coverage"].mean())
    result = json.loads(Path("out/result.json").read_text())
    assert (result["prevalence"], result["labels"], len(result["cells"])) == (0.1, 2400, 12)
    page = Path("out/report.html").read_text()
    assert page.count("data:image/png") == 2 and "&lt;b&gt;app" in page and "<b>app" not in page


def test_the_study_needs_no_stratum_or_signal_and_accounts_for_rows_left_out(cli, frame):
    frame.assign(cluster=frame.index // 2, role=[""] * 2800 + ["shifted"] * 200).to_csv(
        "trace.csv", index=False
    )
    done = cli("task=shift", *TABLE[:2], "signals=[]", "tau=0.8", "task.repeats=1", "task.severities=[]")
    assert done.status == 0 and "with most errors" in done.out and "Conditional" not in done.out
    assert "100 rows have the role 'shifted'" in done.out and "1,500 rows share a cluster" in done.out


@pytest.mark.parametrize(
    "options, message",
    [
        (["task.column=sauce"], "no column 'sauce'"),
        (["task.column=source", "task.value=wep"], "Did you mean web"),
        (["task.value=web"], "needs task.column"),
        (["task.column=id"], "2 or more on each side"),
        (["task.prevalences=[30]"], "write task.prevalences=0.3"),
        (["task.prevalences=[]", "task.severities=[]"], "both empty"),
        (["task.labels=0"], "task.labels"),
        (["mix={column: hard, shares: {0: 0.5, 1: 0.5}}"], "does nothing"),
    ],
)
def test_bad_options_exit_2(cli, options, message):
    done = cli("task=shift", *TABLE, *options)
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    "mix, guaranteed",
    [
        ("{column: hard, shares: {0: 0.6, 1: 0.4}}", True),
        ("{column: hard, ratios: {0: 1, 1: 2}}", True),
        ("{traffic: new.csv}", False),
    ],
)
def test_a_reweighted_certificate_is_recounted_from_the_trace_alone(cli, frame, mix, guaranteed):
    frame.query("group > 'g1'").drop(columns="success").to_csv("new.csv", index=False)
    done = cli(*TABLE, f"mix={mix}", "tau=0.8", "out=out")
    assert done.status == 0 and "Reweighting keeps" in done.out
    assert (
        ("no guarantee" in done.out) == ("no guarantee" in Path("out/report.html").read_text()) != guaranteed
    )
    Path("new.csv").unlink()
    assert "same counts" in cli("task=verify", "certificate=out", *TABLE[:2]).out
    frame.assign(
        hard=frame["hard"].to_numpy()[::-1], confidence=frame["confidence"] ** (2 - guaranteed)
    ).to_csv("trace.csv", index=False)
    assert cli("task=verify", "certificate=out", *TABLE[:2]).status == 1
