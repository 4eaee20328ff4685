"""A cascade is saved, verified, extended, exported and monitored, in Python and on the command line."""

import json
import runpy
import shlex
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness.cascades._costs import Costs
from harness.cascades._design import Design


def test_the_saved_file_serves_alike_and_its_digest_covers_the_policy(chain, labelled, tmp_path):
    chain.save(path := tmp_path / "cascade.json")
    loaded, document = harness.Cascade.load(path), json.loads(path.read_text())
    assert document["format"] == 3 and loaded == chain and harness.verify(path, labelled).recounted
    pd.testing.assert_frame_equal(loaded.explain(labelled), chain.explain(labelled), check_exact=True)
    document["source"]["cascade"]["design"]["policy"]["stages"][0]["high"] -= 1
    path.write_text(json.dumps(document))
    assert not harness.verify(path)
    with pytest.raises(harness.InputError):
        harness.Cascade.load(path)


def test_a_recount_needs_the_same_outputs(chain, labelled, kit):
    assert harness.verify(chain, {name: table[::-1] for name, table in labelled.items()})
    assert not harness.verify(chain, {**labelled, "small": labelled["small"].assign(prediction="cat")})
    more = kit.outputs(500, seed=3, first_id=5000)
    longer = chain.extend(more)
    assert longer.units[0].served > chain.units[0].served and longer.models == chain.models
    found = harness.verify(longer, [labelled, more])
    assert found and found.recounted and not found.notes


def in_python(path, items):
    module = runpy.run_path(path)
    functions = {name: lambda given, name=name: given[name] for name in items[0]}
    return [module["run"](functions, given) for given in items]


def in_node(path, items):
    if not shutil.which("node"):
        pytest.skip("needs Node")
    script = f"""
        import {{ run }} from {json.dumps(path.as_uri())};
        import {{ readFileSync }} from "node:fs";
        const items = JSON.parse(readFileSync(0)), steps = [];
        const functions = Object.fromEntries(Object.keys(items[0]).map((name) => [name, async (x) => x[name]]));
        for (const given of items) steps.push(await run(functions, given));
        console.log(JSON.stringify(steps));"""
    command = ["node", "--input-type=module", "-e", script]
    return json.loads(
        subprocess.run(command, input=json.dumps(items), capture_output=True, text=True, check=True).stdout
    )


def as_json(step):
    return json.loads(json.dumps(step), parse_constant=lambda _: None)


@pytest.mark.parametrize(("name", "ran"), [("chain.py", in_python), ("chain.mjs", in_node)])
def test_an_exported_cascade_takes_the_same_steps(chain, kit, tmp_path, name, ran):
    items = list(kit.requests(kit.outputs(600, seed=4, missing=0.25)).values())
    odd = [
        {"prediction": "owl"},
        {"prediction": " "},
        {"confidence": 87},
        {"confidence": None},
        {"unfinished": True},
    ]
    items += [
        {model: x and x | change for model, x in given.items()} for change in odd for given in items[:20]
    ]
    assert as_json(ran(chain.export(tmp_path / name), items)) == as_json(
        [asdict(chain.decide(x)) for x in items]
    )


@pytest.mark.parametrize(("name", "ran"), [("chain.py", in_python), ("chain.mjs", in_node)])
def test_an_export_reads_each_model_in_its_own_way(kit, tmp_path, name, ran):
    odd = '"""\n</script>{{'
    logits, own, traces = kit.read_in_two_ways(odd)
    made = harness.cascade(traces, {"a": 1, odd: 3}, 50)
    items = [{"a": x, odd: y} for x, y in zip(logits.tolist(), own.to_dict("records"), strict=True)]
    assert as_json(ran(made.export(tmp_path / name), items)) == as_json(
        [asdict(made.decide(x)) for x in items]
    )


def test_what_a_cascade_cannot_do_is_refused(chain, refused, make_frame, tmp_path):
    with refused("not_with_cascade"):
        chain.export(tmp_path / "chain.sql")
    with refused("not_with_cascade"):
        harness.verify(chain, decisions=make_frame(5))
    with refused("not_a_cascade"):
        harness.Cascade(harness.certify(make_frame(200)))


@pytest.mark.parametrize("form", ["one table", "a table a model"])
def test_the_command_line_from_outputs_to_an_export(cli, kit, form):
    def given(stem, tables):
        if form == "one table":
            pd.concat(x.assign(model=name) for name, x in tables.items()).to_csv(f"{stem}.csv", index=False)
            return ["domain=table", f"domain.path={stem}.csv"]
        for name, table in tables.items():
            table.to_csv(f"{stem}_{name}.csv", index=False)
        return [f"models={{{','.join(f'{name}:{stem}_{name}.csv' for name in tables)}}}"]

    data, later = (
        given("a", kit.outputs(900, missing=0.05)),
        kit.outputs(200, seed=1, missing=0.05, first_id=1000),
    )
    ran = cli("task=cascade", *data, "task.prices={small:1,medium:4,large:12}", "review_cost=100", "out=c")
    result, made = json.loads(Path("c/result.json").read_text()), harness.Cascade.load("c/certificate.json")
    assert ran.status == 0 and result["cost_per_1000"] == pytest.approx(1000 * made.cost), ran.err
    assert pd.read_csv("c/models.csv")["answers"].sum() == pytest.approx(made.coverage)
    assert Path("c/cost.png").exists() and "reviewing everything" in ran.out

    advised = next(line for line in ran.out.replace("\\\n", "").splitlines() if "task=apply" in line)
    assert cli(*shlex.split(advised.partition("python -m harness")[2]), "out=advised").status == 0
    assert cli("task=verify", "certificate=c", *data, "out=v").status == 0
    assert json.loads(Path("v/result.json").read_text())["recounted"]
    if form == "one table":
        return
    for task in "apply", "monitor", "extend":
        assert cli(f"task={task}", "certificate=c", *given("b", later), f"out={task}").status == 0
    assert cli("task=verify", "certificate=c", *given("b", later), "out=w").status == 1
    lines = pd.read_csv("apply/decisions.csv", index_col="id")[["serve", "prediction", "cost"]]
    assert lines.to_dict() == made.explain(later)[list(lines)].to_dict()
    assert harness.Cascade.load("extend/certificate.json").models == made.models
    assert cli("task=export", "certificate=c", "out=e").status == 0
    assert harness.verify(made, exported="e/gate.mjs")
    assert not harness.verify("extend/certificate.json", exported="e/gate.mjs")
    assert runpy.run_path("e/gate.py")["decide"]({})["ask"] == made.models[0]


def test_the_folder_of_a_run_stands_for_its_trace(cli, kit):
    kit.outputs(200)["small"].to_csv("small.csv", index=False)
    cli("task=trace", "domain=table", "domain.path=small.csv", "out=run")
    assert cli("task=cascade", "models={small:run}", "out=c").status == 0
    assert harness.verify("c/certificate.json", {"small": "run"})


def test_a_design_of_format_3_still_takes_the_steps_that_it_took():
    """The fixture was written by the release that brought cascades in, and is never written again."""
    stored = json.loads(Path(__file__).with_name("design-3.json").read_text())
    design = Design.restored(stored["cascade"]["design"])
    assert Costs.restored(stored["cascade"]["costs"]).review == 100
    for given, asked, model, score in stored["items"]:
        turn = design.policy.turn({each.name: each.one(given[each.name])[0] for each in design.models})
        assert as_json([turn.asked, turn.model, turn.score]) == [asked, model, score]
