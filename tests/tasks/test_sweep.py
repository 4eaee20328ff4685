import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

SWEEP = ["-m", "domain=bfcl", "tau=0.85,0.9", "units=2,9"]


def test_a_sweep_lists_every_failure_and_exits_non_zero(cli):
    ran = cli(*SWEEP, "out=s")
    assert ran.status == 2
    assert ran.err.count("more than the 4 groups") == 2
    table = pd.read_csv("s/sweep.csv")
    assert table[["tau", "units", "status"]].to_numpy().tolist() == [
        [0.85, 2, "ok"],
        [0.85, 9, "bad_input"],
        [0.9, 2, "ok"],
        [0.9, 9, "bad_input"],
    ]
    assert table["coverage"][2] == pytest.approx(json.loads(Path("s/2/result.json").read_text())["coverage"])
    assert Path("s/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "another sweep" in cli(*SWEEP, "out=s").err


def test_a_crash_in_one_job_spares_the_others(cli, monkeypatch):
    from harness.tasks import _certify

    real = _certify.run
    monkeypatch.setattr(
        _certify, "run", lambda job, options: real(job, options) if job.settings.seed else 1 / 0
    )
    ran = cli("domain=bfcl", "-m", "seed=0,1", "out=s")
    assert ran.status == 3 and "ZeroDivisionError" in ran.err
    assert Path("s/1/certificate.json").exists()


@pytest.mark.parametrize("launcher", ["parallel", "submitit_local"])
def test_launchers_give_the_certificates_of_a_serial_run(cli, launcher):
    cli(*SWEEP, "out=serial")
    command = [sys.executable, "-m", "harness", *SWEEP, f"hydra/launcher={launcher}", "out=spread é"]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ran.returncode == 2 and ran.stderr.count("more than the 4 groups") == 2, ran.stderr
    for job in "02":
        assert (
            Path("spread é", job, "certificate.json").read_text()
            == Path("serial", job, "certificate.json").read_text()
        )


@pytest.fixture
def two_models(cli, make_frame):
    for seed, name in enumerate(("a.csv", "b.csv")):
        make_frame(600, groups=3, seed=seed).to_csv(name, index=False)
    return ["-m", "domain=table", "domain.path=a.csv,b.csv", "tau=0.8", "out=s"]


def test_with_delta_split_any_job_may_be_kept(cli, two_models):
    said = " ".join(cli(*two_models, "units=1", "delta=0.05").out.split())
    assert "any of them may be kept: with probability 90%" in said and "certify it once on fresh" not in said
    line, own = pd.read_csv("s/sweep.csv").iloc[1], json.loads(Path("s/1/result.json").read_text())
    assert [line["tau"], line["delta"]] == [0.8, 0.05]
    assert [line["coverage_low"], line["coverage_high"]] == pytest.approx(own["coverage_interval"])
    assert f"{line['coverage_low']:.3f}-{line['coverage_high']:.3f}" in said


def test_with_delta_whole_a_pick_is_weaker_and_unlike_units_are_warned_of(cli, two_models, make_frame):
    make_frame(600, groups=1).to_csv("b.csv", index=False)
    said = " ".join(cli(*two_models, "units=groups").out.split())
    assert "may be kept" not in said and "with probability 80% only" in said
    result = json.loads(Path("s/result.json").read_text())
    assert result["delta_in_all"] == pytest.approx(0.2) and "1, 3 units" in result["warnings"][0]
