"""task=label, and the files that go out and come back."""

import json
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness.label._campaign import progress_of

START = ("task=label", "domain=table", "domain.path=pool.csv", "task.budget=300", "units=1", "out=c")
AGAIN = ("task=label", "out=c")


@pytest.fixture
def asked(cli, world):
    """The first round's sheet, filled in. The ids are of the kinds that spreadsheets spoil."""
    kinds = ("00{}", "1234567890123456{}", "={}+1", "é{}")
    frame = world.frame[:3000].assign(
        id=[kinds[row % 4].format(row) for row in range(3000)], text='say "hi",\nyou'
    )
    frame.drop(columns="success").to_csv("pool.csv", index=False)
    assert cli(*START, "task.rows=100").status == 0
    sheet = pd.read_csv("c/to_label.csv", dtype={"id": str})
    assert list(sheet.columns) == ["id", "success", "group", "confidence", "text", "row_key"]
    return sheet.assign(success=frame.set_index("id")["success"][sheet["id"].str.lstrip("'")].to_numpy())


def recorded():
    return dict(harness.Campaign.load("c").labels()[["id", "success"]].to_numpy())


def spoilt(sheet):
    numbers = pd.to_numeric(sheet["id"], errors="coerce")
    return sheet.assign(id=numbers.map("{:G}".format).where(numbers.notna(), sheet["id"].str.lstrip("'")))


SAVES = {
    "as it was": lambda sheet: sheet.to_csv("c/to_label.csv", index=False),
    "German Excel": lambda sheet: (
        spoilt(sheet)
        .assign(success=sheet["success"].map({1: "WAHR", 0: "FALSCH"}))
        .to_csv("c/to_label.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    ),
    "Unicode text, sorted": lambda sheet: sheet.sort_values("confidence").to_csv(
        "c/to_label.txt", index=False, sep="\t", encoding="utf-16"
    ),
    "Japanese Excel": lambda sheet: sheet.assign(
        text="表示ソフト", id=sheet["id"].str.replace("é", "え")
    ).to_csv("c/to_label.csv", index=False, encoding="cp932"),
    "a workbook": lambda sheet: spoilt(sheet).assign(id=sheet["id"]).to_excel("c/to_label.xlsx", index=False),
    "two columns": lambda sheet: sheet[["row_key", "success"]].to_csv("c/to_label.csv", index=False),
}


@pytest.mark.parametrize("save", SAVES)
def test_the_filled_sheet_is_read_however_it_was_saved_and_is_kept(cli, asked, save):
    SAVES[save](asked)
    ran = cli(*AGAIN)
    assert ran.status == 0 and "Took in 100 labels" in ran.out and "The next 100 labels" in ran.out
    assert recorded() == dict(zip(asked["id"].str.lstrip("'"), asked["success"], strict=True))
    assert (
        len(list(Path("c/rounds").iterdir())) == 1 and pd.read_csv("c/to_label.csv")["success"].isna().all()
    )


def test_rounds_go_on_to_the_budget_and_the_certificate_works_with_the_other_tasks(cli, asked, world):
    first = Path("c/to_label.csv").read_bytes()
    assert cli(*START, "task.rows=100").status == 0 and Path("c/to_label.csv").read_bytes() == first
    while Path("c/to_label.csv").exists():
        sheet = pd.read_csv("c/to_label.csv")
        truth = world.frame["success"][sheet["row_key"].str.extract(r"k(\d+)")[0].astype(int)]
        sheet.assign(success=truth.to_numpy()).to_csv("c/to_label.csv", index=False)
        ran = cli(*START, *["task.rows=100"] * (len(recorded()) < 200))
    result = json.loads(Path("c/result.json").read_text())
    assert (result["labels"], result["to_label"]) == (300, 0) and "budget is spent" in ran.out
    assert result["coverage"] > 0.4 and Path("c/coverage.png").exists()
    assert "same counts" in cli("task=verify", "certificate=c").out
    for task in ("apply", "monitor"):
        assert cli(f"task={task}", "certificate=c", "domain=table", "domain.path=pool.csv").status == 0
    assert cli(*AGAIN, "task.budget=500").status == 0 and len(pd.read_csv("c/to_label.csv")) == 50


@pytest.mark.parametrize("form", ["JSON", "JSON-MIN"])
def test_label_studio_takes_the_tasks_and_its_export_comes_back(cli, asked, form):
    tasks = json.loads(Path("c/to_label.json").read_text())
    assert (
        tasks[0]["data"]["row"]["text"] == 'say "hi",\nyou'
        and "$row" in Path("c/label_studio.xml").read_text()
    )
    words = asked["success"].map({1: "correct", 0: "incorrect"})
    if form == "JSON":
        for number, (task, word) in enumerate(zip(tasks, words, strict=True)):
            result = [
                {"from_name": "success", "to_name": "row", "type": "choices", "value": {"choices": [word]}}
            ]
            task |= {"id": number, "annotations": [{"result": result, "was_cancelled": False}]}
        tasks[0]["annotations"], tasks[1]["annotations"] = [], [{"result": [], "was_cancelled": True}]
    else:
        tasks = [
            task["data"] | {"id": 5, "success": word, "annotator": 1}
            for task, word in zip(tasks, words, strict=True)
        ]
        tasks = [tasks[1] | {"success": "cannot tell"}, *tasks[2:]]
    Path("export.json").write_text(json.dumps(tasks))
    assert cli(*AGAIN, "task.labels=export.json", "task.labeller=the support team").status == 0
    labels = harness.Campaign.load("c").labels()
    assert labels["success"].tolist() == [0, *asked["success"][2:]] and labels["cannot_label"].sum() == 1
    assert set(labels["labeller"]) == {"the support team"}


def test_what_is_refused_leaves_the_sheet_and_the_state_alone(cli, asked):
    asked[:50].to_csv("c/to_label.csv", index=False)
    cli(*AGAIN)
    state, pool = Path("c/campaign.zip").read_bytes(), pd.read_csv("pool.csv", dtype={"id": str})
    pool.assign(confidence=pool["confidence"].where(pool.index != 7, 0.5)).to_csv("pool.csv", index=False)
    flipped = asked.assign(success=1 - asked["success"])
    for sheet, command, message in (
        (flipped, AGAIN, "Row 2: .* task.correct=true"),
        (asked.assign(id=asked["id"][::-1].to_numpy()), AGAIN, "only some columns were sorted"),
        (asked.assign(row_key="k1x000000"), AGAIN, "not from this campaign"),
        (asked, (*AGAIN, "tau=0.8"), "cannot change midway"),
        (asked, START, "The pool has changed: row .* has another group or signal"),
    ):
        sheet.drop(columns="text").to_csv("c/to_label.csv", index=False)
        before, ran = Path("c/to_label.csv").read_bytes(), cli(*command)
        assert ran.status == 2 and pd.Series([ran.err]).str.contains(message)[0], ran.err
        assert (Path("c/campaign.zip").read_bytes(), Path("c/to_label.csv").read_bytes()) == (state, before)
    flipped.to_csv("c/to_label.csv", index=False)
    assert (
        cli(*AGAIN, "task.correct=true").status == 0 and pd.read_csv("c/labels.csv")["correction"].sum() == 50
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ((), "task.budget=1000"),
        (("task.budget=9", "recall=0.8"), "recall"),
        (("task.budget=9", "mix={a:1}"), "mix="),
    ],
)
def test_a_first_round_that_is_refused_leaves_nothing(cli, keys, message):
    ran = cli("task=label", "domain=synthetic", "out=c", *keys)
    assert ran.status == 2 and message in ran.err and not Path("c").exists()


def test_an_export_that_was_edited_out_of_shape_is_named_as_one(cli, asked):
    Path("export.json").write_text('[{"id": 1, "data": {"id": "000"}, "annotations": []},]')
    ran = cli(*AGAIN, "task.labels=export.json")
    assert ran.status == 2 and "Export the project as JSON again" in ran.err


def test_answers_in_a_new_column_are_refused_and_a_disagreement_comes_back_to_be_settled(cli, asked):
    asked.assign(success=None, mine=asked["success"]).to_csv("c/to_label.csv", index=False)
    typed = Path("c/to_label.csv").read_bytes()
    assert cli(*AGAIN).status == 2 and Path("c/to_label.csv").read_bytes() == typed
    Path("c/to_label.csv").unlink()
    tasks = [task["data"] for task in json.loads(Path("c/to_label.json").read_text())]
    lines = [task | {"success": 1, "annotator": 1} for task in tasks] + [
        tasks[0] | {"success": 0, "annotator": 2}
    ]
    Path("export.json").write_text(json.dumps(lines))
    assert cli(*AGAIN, "task.labels=export.json", "task.budget=100").status == 0
    now = progress_of(harness.Campaign.load("c"))
    assert now.spent == 100 and (now.evidence.label == 0).sum() == 1 and set(now.evidence.label) == {-1, 0, 1}
    again = pd.read_csv("c/to_label.csv", dtype={"id": str})
    assert again["id"].tolist() == [asked["id"][0]]
    again.assign(success=1).to_csv("c/to_label.csv", index=False)
    assert cli(*AGAIN).status == 0 and set(recorded().values()) == {1}


@pytest.mark.parametrize(("budget", "go_on"), [(60, True), (2500, False)])
def test_with_its_budget_spent_a_campaign_gives_one_recommendation(cli, world, budget, go_on):
    world.play(world.start(units=1, budget=budget), 2, budget // 2).save("c/campaign.zip")
    said = " ".join(cli(*AGAIN).out.split())
    assert said.count("should add") <= 1 and "fill in" not in said
    assert ("task.budget=160" in said, "stop here" in said) == (go_on, not go_on)
    assert go_on or "should help" not in said
    assert Path("c/report.html").read_text().lower().count("<tr><th>unit</th>") == 1
