"""What `export` and `task=export` write, and how `task=verify` checks what was shipped."""

import json
import os
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import harness
from harness.gate._gate import standing_of, steered

VERIFY = "task=verify", "certificate=c.json", "out=v"


@pytest.fixture(scope="module")
def frame(make_frame):
    frame = make_frame()
    return frame.assign(entropy=-np.log(frame["confidence"]))


@pytest.fixture(scope="module")
def certificate(frame):
    return harness.certify(frame, 0.93, units=2, model="router-v1")


@pytest.fixture
def shipped(certificate, cli):
    certificate.save("c.json")
    ran = cli("task=export", "certificate=c.json", "out=o")
    assert ran.status == 0, ran.err
    return ran


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write_lines(path, records):
    Path(path).write_text("".join(json.dumps(record) + "\n" for record in records))


def problems():
    return json.loads(Path("v/result.json").read_text())["problems"]


def test_each_file_opens_with_the_guarantee_the_model_and_the_digest(certificate, shipped, cli):
    files = [file for file in Path("o").glob("gate.*") if file.suffix in (".py", ".mjs", ".sql")]
    assert len(files) == 5
    for file in files:
        heading = " ".join(line.lstrip("#/- ") for line in file.read_text().partition("\n\n")[0].splitlines())
        digest = json.loads(Path("c.json").read_text())["digest"]
        assert certificate.guarantee in heading and "router-v1" in heading and digest in heading
    assert cli(*VERIFY, f"task.exported=[o/gate.json,{','.join(map(str, files))}]").status == 0
    assert cli(*shlex.split(shipped.out.partition("python -m harness")[2].partition("\n")[0])).status == 0


def test_a_file_that_is_stale_edited_or_steered_is_not_current(certificate, frame, shipped, cli):
    text = Path("o/gate.py").read_text()
    Path("windows.py").write_bytes(text.replace("\n", "\r\n").encode())
    Path("wide.json").write_text(Path("o/gate.json").read_text(), encoding="utf-16")
    assert harness.verify(certificate, exported=["windows.py", "wide.json"])
    Path("code.py").write_text(text.replace("< bar", "< bar - 1"))
    Path("heading.py").write_text(text.replace("93%", "99%"))
    Path("empty.py").touch()
    harness.certify(frame, 0.9, units=2).export("stale.py")
    steered(certificate.gate(), [0.5, 0.5]).export("steered.py")
    steered(certificate.gate(), [0.5, 0.5]).save("steered.json")
    for name in ("code.py", "heading.py", "empty.py", "stale.py", "steered.py", "steered.json"):
        assert len(harness.verify(certificate, exported=name).problems) == 1, name
    assert cli(*VERIFY, "task.exported=stale.py").status == 1 and len(problems()) == 1
    assert cli("task=verify", "certificate=steered.json", "task.exported=steered.py").status == 0
    assert cli(*VERIFY, "task.exported=nothing.py").status == 2


def test_the_vectors_pass_as_a_log_and_catch_a_port_that_rounds_its_thresholds(certificate, shipped, cli):
    vectors = lines("o/vectors.jsonl")
    assert {each["reason"] for each in vectors} >= {
        "served",
        "below_threshold",
        "unusable_signal",
        "unknown_group",
    }
    decide = runpy.run_path("o/gate.py")["decide"]
    rounded = steered(certificate.gate(), [round(unit.threshold, 6) for unit in certificate.units])
    for port, status in ((lambda x: decide(x)["serve"], 0), (lambda x: rounded.decide(x).serve, 1)):
        write_lines(
            "log.jsonl", [{"request": each["request"], "serve": port(each["request"])} for each in vectors]
        )
        assert cli(*VERIFY, "task.decisions=log.jsonl").status == status
    assert cli(*VERIFY, "task.decisions=o/vectors.jsonl").status == 0


@pytest.mark.parametrize("name", ["log.csv", "log.parquet", "log.jsonl", None])
def test_a_log_in_any_form_is_checked_row_by_row(certificate, frame, name, tmp_path, refused):
    log = frame[:200].assign(group=frame["group"].where(frame.index % 9 > 0, "new"))
    log = log.join(certificate.explain(log).astype({"unit": object, "reason": object}))

    def found(rows):
        if name == "log.jsonl":
            rows.to_json(tmp_path / name, orient="records", lines=True, double_precision=15)
        elif name:
            getattr(rows, f"to_{name[4:]}")(tmp_path / name, index=False)
        return harness.verify(certificate, decisions=tmp_path / name if name else rows).problems

    assert not found(log) and not found(log.rename(columns=str.title))
    assert found(log.assign(serve=log["serve"] | (log.index == 9)))[0].startswith("1 of the log's 200")
    assert found(log.assign(unit="other"))[0].startswith("200 of")
    with refused("no_decision"):
        found(log.drop(columns="serve"))


def test_verify_holds_a_certificate_to_min_coverage(certificate, shipped, cli):
    assert cli(*VERIFY, f"min_coverage={certificate.coverage}").status == 0
    assert cli(*VERIFY, f"min_coverage={certificate.coverage + 0.001}").status == 1 and len(problems()) == 1
    assert not harness.verify(certificate, min_coverage=1) and harness.verify(certificate, min_coverage=0)


def test_what_a_language_cannot_do_is_refused_and_leaves_no_file(certificate, frame, cli, refused):
    hashing = harness.certify(frame, units=3, unlisted="serve", groups=sorted(set(frame["group"])))
    odd = harness.certify(frame.assign(group="a\0b"), units=1)
    for gate, name, dialect, kind in [
        (hashing, "g.sql", "duckdb", "sql_cannot"),
        (odd, "g.sql", "postgres", "sql_cannot"),
        (certificate, "g.sql", None, "no_dialect"),
        (certificate, "g.py", "sqlite", "dialect_not_sql"),
        (certificate, "g.java", None, "export_suffix"),
    ]:
        with refused(kind):
            gate.export(name, dialect=dialect)
    assert not list(Path().iterdir())
    hashing.save("c.json")
    assert cli("task=export", "certificate=c.json", "task.dialect=sqlite").status == 2
    assert cli("task=export", "certificate=c.json", "out=o").status == 0
    assert Path("o/gate.py").exists() and not list(Path("o").glob("*.sql"))


def test_a_steered_gate_does_not_claim_the_guarantee(certificate, tmp_path):
    gate = steered(certificate.gate(), [0.5, None])
    text = gate.export(tmp_path / "gate.js").read_text()
    assert "not certified" in text and "93%" not in text and standing_of(gate).certificate in text


def test_typescript_accepts_a_right_use_and_rejects_a_wrong_one(certificate, tmp_path):
    tsc = shutil.which("tsc") or pytest.skip("needs TypeScript")
    certificate.export(tmp_path / "gate.mjs")
    (tmp_path / "use.mts").write_text(
        'import { decide, type Decision } from "./gate.mjs";\n'
        'const decision: Decision = decide({ group: "a", confidence: 1 });\n'
        'export const act: boolean = decision.serve && decision.reason === "served";\n'
        "// @ts-expect-error\n"
        "decision.unit.length;\n"
    )
    options = ["--strict", "--noEmit", "--skipDefaultLibCheck", "--module", "node16", "--lib", "es5"]
    ran = subprocess.run([tsc, *options, "use.mts"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout


def test_the_module_decides_in_a_browser(certificate, shipped, tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    vectors = lines("o/vectors.jsonl")
    Path("page.html").write_text(
        f'<body><script type="module">{Path("o/gate.mjs").read_text()}\n'
        f'document.body.textContent = {json.dumps(vectors)}.map((x) => decide(x.request).reason).join(" ");</script>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        chromium,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "page.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert " ".join(each["reason"] for each in vectors) in page
