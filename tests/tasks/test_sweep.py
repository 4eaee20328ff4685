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
