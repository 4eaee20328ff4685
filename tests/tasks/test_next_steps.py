"""What a run says first, and the commands that it suggests."""

import io
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.report._commands import Command, Instruction
from harness.report._layout import sentence_lines
from harness.report._screen import Screen
from harness.report._views import show, view_of
from harness.tasks import _certify
from harness.tasks._arguments import as_typed, choices, parsed_text, prepare
from harness.trace._store import save_trace

OWN = ["domain=table", "domain.prediction=y_pred", "domain.confidence=y_prob", "domain.id=Sample"]


def suggested(ran, word):
    (line,) = [line for line in ran.out.splitlines() if "python -m harness" in line and word in line]
    return shlex.split(line.partition("python -m harness")[2])


def dump(frame):
    truth = frame["group"].where(frame["success"] == 1, frame["group"].map({"g0": "g1"}).fillna("g0"))
    columns = {"Sample": "id", "y_pred": "group", "y_prob": "confidence"}
    return pd.DataFrame({header: frame[name] for header, name in columns.items()}).assign(y_true=truth)


def test_the_commands_after_a_table_keep_the_keys_that_a_certificate_forgets(cli, make_frame):
    rows = dump(make_frame(3000))
    rows[:900].to_csv("my rows.csv", index=False, header=False)
    rows[900:].to_csv("MORE.csv", index=False, header=False)
    keys = ["domain.path=my rows.csv", f"domain.header=[{','.join(rows)}]", "domain.label=y_true"]
    # Only some groups pass at this target, so the run suggests both serving and more labels.
    first = cli(*OWN, *keys, "units=groups", "tau=0.85", "out=a b")
    assert "of 900 rows" in cli(*suggested(first, "task=apply")).out
    assert "Before these labels" in cli(*suggested(first, "task=extend")).out
    watched = cli("task=monitor", "certificate=a b", "domain=table", *keys[:2], "out=m")
    assert "No alarm in 3,000 rows" in cli(*suggested(watched, "task=monitor")).out


@pytest.mark.parametrize("data", [["domain=bfcl"], ["domain=table", "domain.path=t.csv"]])
def test_the_command_that_verify_suggests_recounts(cli, make_frame, data):
    make_frame(500).to_csv("t.csv", index=False)
    cli(*data, "out=a")
    assert "the same counts" in cli(*suggested(cli("task=verify", "certificate=a"), "task=verify")).out


def test_after_chat_the_next_command_is_of_chat(cli):
    reply = {"choices": [{"message": {"content": "yes"}, "finish_reason": "stop"}]}
    lines = [{"custom_id": str(row), "response": {"status_code": 200, "body": reply}} for row in range(200)]
    Path("r.jsonl").write_text("\n".join(map(json.dumps, lines)))
    pd.DataFrame({"custom_id": range(200), "truth": "yes"}).to_csv("t.csv", index=False)
    data = ["domain=chat", "domain.responses=r.jsonl", "domain.path=t.csv"]
    following = suggested(cli(*data, "domain.label=truth", "out=a"), "task=apply")
    assert following[2:] == data and "serves 200 of 200" in cli(*following).out


@pytest.mark.parametrize(
    "prompt",
    [
        "{text} Yes or no?",
        "{text}",
        "{a:b}",
        "[INST] {text} [/INST]",
        "Yes, or no",
        '"{text}": it\'s\nodd\\',
        "7",
    ],
)
def test_a_prompt_arrives_as_typed_and_is_suggested_as_typed(prompt):
    (override,) = prepare([f"domain.prompt={prompt}"])[1]
    assert parsed_text(override) == prompt and as_typed(override) == f"domain.prompt={prompt}"


def test_prompts_can_be_swept_and_quoted_twice_and_json_is_text():
    (swept,) = prepare(["-m", "domain.prompt={text} Yes, or no?,{text} Well?"])[1]
    assert choices(swept) == ["{text} Yes, or no?", "{text} Well?"]
    assert parsed_text(prepare(["domain.prompt='{text} Well?'"])[1][0]) == "{text} Well?"
    assert choices(prepare(['domain.request={"a": 1}'])[1][0]) == ['{"a": 1}']
    assert choices(prepare(["domain.request={a:1}"])[1][0]) == [{"a": 1}]


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_wrapped_command_gives_a_shell_the_same_arguments():
    arguments = ["domain.prompt=It's a {text} or is it not", "a=one\ntwo é 'x' y", "out=a b", "tau=0.9"]
    _, *lines = sentence_lines(Instruction("Run:", Command(*arguments)), 30)
    script = "\n".join(lines).replace("python -m harness", r"printf '%s\0'")
    printed = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    assert printed.decode().split("\0")[:-1] == arguments


@pytest.mark.parametrize("task", ["certify", "trace", "frontier"])
def test_a_domains_warning_opens_the_output(cli, make_frame, task):
    trace = harness.Trace(make_frame(200, 1), notes=["A note.", "Warning: most outputs are unreadable."])
    save_trace(trace, "t.parquet")
    ran = cli(f"task={task}", "domain=table", "domain.path=t.parquet", "out=a")
    assert ran.out.startswith("Warning: most outputs") and ran.out.count("unreadable") == 1


@pytest.mark.parametrize("task", ["certify", "trace"])
def test_a_run_that_cannot_write_prints_no_result(cli, task):
    Path("a/result.json").mkdir(parents=True)
    ran = cli(f"task={task}", "domain=bfcl", "out=a")
    assert (ran.status, ran.out) == (2, "") and "a folder is in the way" in ran.err


@pytest.mark.parametrize("sweep", [[], ["-m", "seed=0,1"]])
def test_memory_that_runs_out_is_said_plainly(cli, monkeypatch, sweep):
    monkeypatch.setattr(_certify, "run", lambda job, options: np.empty(2**58))
    ran = cli("domain=bfcl", *sweep)
    assert ran.status == 2 and "Memory ran out" in ran.err and "Traceback" not in ran.err


@pytest.mark.parametrize(
    "secret",
    ["domain.base_url=http://localhost:1/v1,http://me:hunter2@localhost:1/v1", "domain.api_key_env=hunter2"],
)
def test_a_sweep_refuses_a_secret_before_it_prints_or_saves_it(cli, secret):
    ran = cli("-m", "domain=chat", secret, "tau=0.8,0.9")
    assert ran.status == 2 and "hunter2" not in ran.out + ran.err and not list(Path().iterdir())


def test_a_piped_sweep_opens_with_its_result(cli):
    ran = cli("-m", "task=trace", "domain=bfcl", "seed=0,1")
    assert "Launching" in ran.err and "Launching" not in ran.out and "HYDRA" not in ran.out


def test_a_terminal_gets_a_screenful_of_many_units_with_the_certified_first(make_frame):
    frame = pd.concat(
        [
            make_frame(1500, 60).drop(columns="id"),
            pd.DataFrame({"group": ["z"] * 400, "success": 1, "confidence": 0.99}),
        ]
    )
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    show(view_of(harness.certify(frame, units="groups")), Screen(terminal))
    names = re.findall(r"^(z|g\d+)  ", terminal.getvalue(), re.M)
    assert names == ["z", *(f"g{number}" for number in range(19))] and "41 more lines" in terminal.getvalue()


def test_the_sheet_has_the_pools_own_headers_and_labels_may_use_its_id(cli, make_frame):
    pool = dump(make_frame(3000)).drop(columns="y_true").assign(confidence="high")
    pool.to_csv("pool.csv", index=False)
    started = cli("task=label", *OWN, "domain.path=pool.csv", "task.budget=1000", "out=c")
    assert "Nothing is certified yet" in started.out and "should add" not in started.out
    sheet = pd.read_csv("c/to_label.csv")
    assert list(sheet) == ["id", "success", *pool, "row_key"]
    expected = pool.set_index("Sample").loc[sheet["id"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(sheet[list(expected)], expected)
    pd.DataFrame({"Sample": sheet["id"], "success": 1}).to_csv("done.csv", index=False)
    taken = " ".join(cli("task=label", "out=c", "task.labels=done.csv").out.split())
    assert "Took in 100 labels" in taken and "All 900 left in the budget should add" in taken


def test_a_notebook_names_a_weak_group_and_speaks_of_arguments():
    groups = np.repeat(["strong", "weak"], [3800, 200])
    frame = pd.DataFrame({"group": groups, "success": (groups == "strong") | (np.arange(4000) % 2 == 0)})
    shown = harness.certify(frame, units=1, signals=[])._repr_html_()
    assert "Significantly below target" in shown and "harness.certify(fresh" in shown
