import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_module

import harness
from harness._plugins import load_plugins
from harness.tasks._config import TASKS, register


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


@pytest.fixture
def table(cli, make_frame):
    """A trace in trace.csv, certified into `results`."""
    frame = make_frame()
    frame.to_csv("trace.csv", index=False)
    assert cli("domain=table", "domain.path=trace.csv", "units=3", "out=results").status == 0
    return frame


def test_the_main_job_certifies_the_recorded_tool_calls_and_repeats_itself(cli):
    ran = cli("domain=bfcl", "tau=0.9")
    assert (ran.status, ran.err) == (0, "")
    assert "Qwen3-8B" in ran.out and "certified" in ran.out and "With 90% confidence" in ran.out
    cli("domain=bfcl", "tau=0.9")
    first, second = Path("outputs").iterdir()
    assert sorted(path.name for path in first.iterdir()) == [
        "certificate.json",
        "groups.csv",
        "report.html",
        "result.json",
    ]
    assert (first / "certificate.json").read_bytes() == (second / "certificate.json").read_bytes()
    assert result(first)["coverage"] > 0.7
    assert [path.name for path in Path().iterdir()] == ["outputs"]


def test_the_command_line_and_the_library_give_the_same_gate(table):
    assert harness.Certificate.load("results/certificate.json").units == harness.certify(table, units=3).units


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "needs data"),
        ("domain=bfcl tau=90", "write tau=0.9"),
        ("domain=bfcl tau=high", "tau has a bad value"),
        ("domain=bfcl tua=0.9", "Did you mean tau"),
        ("domain=bfcl +tua=0.9", "Did you mean tau"),
        ("domain=bfc", "Did you mean bfcl"),
        ("domain=bfcl domain.pth=x", "Did you mean domain.path"),
        ("domain.path=x", "domain=NAME"),
        ("domain=bfcl planner=null", "must be a name"),
        ("domain=[bfcl,table]", "must be a name"),
        ("task=certfy", "Did you mean certify"),
        ("domain=bfcl planner.start=wlak", "Did you mean walk"),
        ("domain=bfcl units=many", "a number, 'groups' or 'auto'"),
        ("domain=bfcl units=5", "more than the 4 groups"),
        ("domain=bfcl tau=0.8,0.9", "add -m"),
        ("domain=bfcl min_coverage=80", "from 0 to 1"),
        ("domain=bfcl certificate=c.json", "task=apply"),
        ("domain=bfcl groups=names.txt", "is no file"),
        ("domain=bfcl out=/dev/null/x", "a file is in the way"),
        ("domain=bfcl tau=${nothing}", "tau"),
        ("domain=table domain.path=my file.csv", "Quote a value"),
        ("task=apply domain=bfcl", "needs a certificate"),
        ("task=verify certificate=none.json", "Cannot read the certificate"),
        ("-m domain=bfcl tua=1,2", "Did you mean tau"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(cli, arguments, message):
    ran = cli(*arguments.split())
    assert ran.status == 2
    assert message in ran.err and ran.err.count("\n") == 1


@pytest.mark.parametrize(
    "name", ["my file.csv", "epoch=9.csv", "a,b.csv", "données.csv", "it's (1) ${x}.csv", "[x].csv"]
)
def test_awkward_paths_work_unquoted(cli, make_frame, name):
    make_frame(300).to_csv(name, index=False)
    assert cli("domain=table", f"domain.path={name}", "out=sortie é=1,2").status == 0
    assert cli("task=verify", "certificate=sortie é=1,2/certificate.json").status == 0


def test_declared_groups_stay_as_typed_from_a_list_or_a_file(cli, make_frame):
    frame = make_frame(300, 3)
    frame.assign(group=frame["group"].map({"g0": "007", "g1": "1e3", "g2": "é"})).to_csv("t.csv", index=False)
    Path("names.txt").write_text("007\r\n1e3\r\né\r\nnull\r\n", encoding="utf-8-sig")
    for groups in ("[007,1e3,é,null]", "names.txt"):
        assert (
            cli("domain=table", "domain.path=t.csv", f"groups={groups}", "units=groups", "out=o").status == 0
        )
        assert [unit["name"] for unit in result("o")["units"]] == ["007", "1e3", "é", "null"]


def test_planner_parts_and_floors_come_from_the_command_line(cli):
    keys = ["planner=direct", "planner.budget=predictive", "planner.floors={parallel:0.06}", "units=groups"]
    assert cli("domain=bfcl", *keys, "out=o").status == 0
    assert next(unit["level"] for unit in result("o")["units"] if unit["name"] == "parallel") >= 0.06


def test_min_coverage_fails_the_run_but_keeps_its_files(cli):
    assert cli("domain=bfcl", "min_coverage=0.5").status == 0
    ran = cli("domain=bfcl", "tau=0.999", "min_coverage=0.5", "out=o")
    assert ran.status == 1 and "below min_coverage" in ran.err
    assert result("o")["coverage"] == 0
    assert cli("domain=bfcl", "tau=0.999").status == 0


def test_a_saved_trace_certifies_like_its_domain(cli):
    assert cli("task=trace", "domain=bfcl", "out=t").status == 0
    cli("domain=bfcl", "out=a")
    cli("domain=table", "domain.path=t/trace.parquet", "out=b")
    assert result("a")["units"] == result("b")["units"]


def test_apply_keeps_order_and_ids_and_counts_unusable_signals(cli, table):
    traffic = table.drop(columns="success")[::-1].reset_index(drop=True)
    traffic.loc[[3, 4], "confidence"] = [np.nan, np.inf]
    traffic.loc[5, ["id", "group"]] = "007", "=1+1"
    traffic.to_csv("new.csv", index=False)
    ran = cli(
        "task=apply", "certificate=results/certificate.json", "domain=table", "domain.path=new.csv", "out=o"
    )
    decisions = pd.read_csv("o/decisions.csv", dtype={"id": str})
    assert ran.status == 0
    assert decisions["id"].tolist() == traffic["id"].tolist()
    assert (
        decisions["serve"].tolist()
        == harness.Certificate.load("results/certificate.json").serve(traffic).tolist()
    )
    assert (result("o")["reasons"]["unusable_signal"], result("o")["reasons"]["unknown_group"]) == (2, 1)
    with Path("o/decisions.csv").open() as file:
        assert list(csv.DictReader(file))[5]["group"] == "'=1+1"


@pytest.mark.parametrize(("field", "change"), [("errors", -1), ("served", 50), ("threshold", -0.01)])
def test_verify_exits_1_on_an_edit(cli, table, field, change):
    path = Path("results/certificate.json")
    assert cli("task=verify", f"certificate={path}").status == 0
    document = json.loads(path.read_text())
    document["units"][0][field] += change
    path.write_text(json.dumps(document))
    assert cli("task=verify", f"certificate={path}").status == 1
    assert cli("task=apply", f"certificate={path}", "domain=table", "domain.path=trace.csv").status == 2


def test_verify_refuses_a_truncated_file_and_a_newer_format(cli, table):
    text = Path("results/certificate.json").read_text()
    for content, message in (text[:900], "truncated"), ('{"format": 9}', "Upgrade"), ("[]", "not a whole"):
        Path("c.json").write_text(content)
        ran = cli("task=verify", "certificate=c.json")
        assert ran.status == 2 and message in ran.err


def test_verify_recounts_from_the_trace(cli, table):
    from harness.certificate._format import digest

    arguments = "task=verify", "certificate=results", "domain=table"
    assert cli(*arguments, "domain.path=trace.csv").status == 0
    table[1:].to_csv("other.csv", index=False)
    assert "not the trace" in cli(*arguments, "domain.path=other.csv").out
    # A forged score agrees with every stored count, so only a recount can see it.
    document = json.loads(Path("results/certificate.json").read_text())
    document["score"]["intercept"] += 0.05
    Path("results/certificate.json").write_text(json.dumps(document | {"digest": digest(document)}))
    assert cli("task=verify", "certificate=results").status == 0
    assert cli(*arguments, "domain.path=trace.csv").status == 1


def test_help_names_every_task_and_key(cli):
    ran = cli("domain=table", "--help")
    assert ran.status == 0
    assert all(f"\n  {task} " in ran.out for task in TASKS)
    assert "path:" in ran.out and "Hydra" not in ran.out


def test_every_config_composes(root):
    plugins = load_plugins()
    register(plugins)
    groups = ("study", "experiment", "hydra/launcher")
    choices = [f"{group}={path.stem}" for group in groups for path in (root / "conf" / group).glob("*.yaml")]
    choices += [f"task={name}" for name in TASKS] + [f"domain={name}" for name in plugins.domains]
    with initialize_config_module("harness_conf", version_base="1.3"):
        for choice in choices:
            group, name = choice.split("=")
            assert compose("config", [choice], return_hydra_config=True).hydra.runtime.choices[group] == name


def test_a_lone_1_is_not_taken_for_certainty_under_a_certificate_made_from_percentages(cli, make_frame):
    frame = make_frame()
    frame.assign(confidence=100 * frame["confidence"]).to_csv("t.csv", index=False)
    cli("domain=table", "domain.path=t.csv", "units=1", "out=c")
    Path("new.csv").write_text("group,confidence\ng0,1\n")
    apply = "task=apply", "certificate=c", "domain=table", "domain.path=new.csv", "out=o"
    assert cli(*apply).status == 0 and result("o")["served"] == 0 and result("o")["warnings"]
    assert cli(*apply, "domain.confidence_scale=percent").status == 0
    assert result("o")["served"] == 0


def test_a_named_signal_matches_its_header_whatever_the_case_and_spaces(cli, make_frame):
    make_frame().rename(columns={"confidence": "My Score"}).to_csv("t.csv", index=False)
    for task in ("certify", "trace"):
        assert cli(f"task={task}", "domain=table", "domain.path=t.csv", "signals=[my_score]").status == 0


def test_apply_says_when_rows_reach_a_unit_by_a_hash_of_their_group(cli, root):
    Path("new.csv").write_text("group,confidence,margin,output_length\ng00,0.9,0,0\nG00,0.9,0,0\n")
    certificate = root / "tests" / "fixtures" / "certificate-1.json"
    ran = cli("task=apply", f"certificate={certificate}", "domain=table", "domain.path=new.csv", "out=o")
    assert "does not list (G00)" in ran.out and result("o")["unlisted"] == 1
