"""Label Studio's tasks and exports, and the log that they go into."""

import json
from dataclasses import dataclass, replace
from xml.etree import ElementTree

import pandas as pd
import pytest

from harness.sheets._answers import read_answers
from harness.sheets._folder import Folder
from harness.sheets._items import Items
from harness.sheets._log import Log
from harness.sheets._studio import config, tasks
from harness.sheets._values import CANNOT, DISPUTED

FORMS = ["json", "min.json", "csv"]


def export(folder, form, answered, question="success"):
    """`answered` has pairs of a task's data and its choices, in which None is a skip."""

    def annotation(word):
        result = [{"from_name": question, "type": "choices", "value": {"choices": [word]}}]
        guess = {"result": [{"from_name": question, "value": {"choices": ["other"]}}], "score": 0.9}
        return {"was_cancelled": word is None, "result": result if word else [], "prediction": guess}

    whole = [
        {"id": at, "data": data, "annotations": list(map(annotation, words)), "predictions": [at]}
        for at, (data, words) in enumerate(answered)
    ]
    flat = [
        {"id": at} | data | {question: word, "annotator": who, "annotation_id": at}
        for at, (data, words) in enumerate(answered)
        for who, word in enumerate(words)
        if word
    ]
    path = folder / f"export.{form}"
    if form == "csv":
        pd.DataFrame(flat).to_csv(path, index=False)
    else:
        path.write_text(json.dumps(whole if form == "json" else [x | {"id": 1} for x in flat]))
    return path


def offered(folder):
    return [task["data"] for task in json.loads((folder / "to_label.json").read_text())]


@pytest.mark.parametrize("form", FORMS)
def test_a_project_gets_each_task_once_and_disagreements_go_back_to_be_settled(items, tmp_path, form):
    def play(log, project, asked):
        folder = Folder(tmp_path)
        for answers in folder.collect(items, export(tmp_path, form, project)):
            log = log.told(answers, items)
        folder.send(items, asked, log.disputed)
        return log

    numbers = items.numbers.tolist()
    Folder(tmp_path).send(items, numbers[:6])
    first = offered(tmp_path)
    said = [["correct"] * 2, [None, "incorrect"], ["correct", "incorrect"], ["correct"]]
    project = [*zip(first, said, strict=False), (first[3], ["correct"])]
    log = play(Log(), project, [numbers[2], *numbers[4:8]])
    assert log.standing == dict(zip(numbers, [1, 0, DISPUTED, 1], strict=False))
    second = offered(tmp_path)
    assert [data["id"] for data in second] == ["t2", "t6", "t7"]
    assert play(log, project, [numbers[2], *numbers[4:8]]) is log and offered(tmp_path) == second

    project += [(second[0], ["correct"]), (first[0], ["incorrect"])]
    log = play(log, project, [numbers[0], *numbers[4:9]])
    assert log.standing == dict(zip(numbers, [DISPUTED, 0, 1, 1], strict=False))
    assert [data["id"] for data in offered(tmp_path)] == ["t0", "t8"]
    log = log.told(read_answers({"id": ["t0"], "success": [0]}, items), items)
    assert play(log, project, []) is log and not log.disputed


def test_one_opinion_does_not_settle_and_an_answer_wins_over_an_earlier_skip(items, tmp_path, refused):
    data = [task["data"] for task in tasks(items, items.sheet(items.numbers[:2]))]
    log, seen = Log(), []
    for said in ([None, "correct"], ["correct", "incorrect"], [None, "correct"]):
        project = [(each, [word]) for each, word in zip(data, said, strict=True)]
        log = log.told(read_answers(export(tmp_path, "json", project), items), items)
        seen.append(list(log.standing.values()))
    assert seen == [[CANNOT, 1], [1, DISPUTED], [1, DISPUTED]]
    with refused("contradiction"):
        log.told(read_answers({"id": ["t0"], "success": [0]}, items), items)


@pytest.mark.parametrize("form", FORMS)
def test_a_project_of_the_users_own_with_pre_annotations_gives_true_classes(items, tmp_path, form):
    project = [({"text": words}, ["refund"]) for words in items.frame["text"][5:25]]
    answers = read_answers(export(tmp_path, form, project, "intent"), items)
    assert answers.true_class == dict.fromkeys(items.numbers[5:25].tolist(), "refund")
    assert answers.value.tolist() == (items.frame["prediction"][5:25] == "refund").tolist()


def test_the_page_shows_the_image_and_the_prompt_before_the_output(items):
    frame = items.frame.assign(photo="cats/a b.PNG", **{"the $ask": [["a", "list"]] * 60})
    items = replace(items, frame=frame)
    (task,) = tasks(items, items.sheet(items.numbers[:1]))
    page = ElementTree.fromstring(config(items))
    shown = [(x.tag, task["data"][x.get("value")[1:]]) for x in page if x.tag in ("Text", "Image")]
    assert shown == [
        ("Text", "ticket 0, café"),
        ("Image", "/data/local-files/?d=cats/a%20b.PNG"),
        ("Text", '["a", "list"]'),
        ("Text", frame["prediction"][0]),
    ]
    assert [x.get("name") for x in page.iter("Choices")] == ["success", "true_class"]


@dataclass(frozen=True, eq=False)
class Recorded(Items):
    """The campaign that made the recorded exports is gone, and with it what its keys were made from."""

    def read_key(self, key):
        return int(key[1:].partition("x")[0]), False


@pytest.mark.parametrize(
    ("name", "verdicts", "disputed"),
    [
        ("plain", 20, 0),
        ("skips", 17, 0),
        ("skipthen", 20, 0),
        ("two", 20, 0),
        ("disagree", 17, 3),
        ("round2", 37, 0),
    ],
)
def test_every_form_of_a_real_export_gives_the_same_labels(shared_data, name, verdicts, disputed):
    folder = shared_data / "label_studio"
    items = Recorded("", pd.read_csv(folder / "pool.csv"), signals=["confidence"])
    found = [Log().told(read_answers(folder / f"{name}.{form}", items), items).standing for form in FORMS]
    # Only the full export says which tasks were skipped.
    assert {row: value for row, value in found[0].items() if value != CANNOT} == found[1] == found[2]
    values = list(found[1].values())
    assert (values.count(0) + values.count(1), values.count(DISPUTED)) == (verdicts, disputed)


@pytest.mark.parametrize("form", FORMS)
def test_a_real_export_with_pre_annotations_gives_the_persons_answers(shared_data, form):
    folder = shared_data / "label_studio"
    truth = pd.read_csv(folder / "preann.csv")
    items = Items("", truth[["text"]].assign(id=range(130, 170), prediction=["search", "refund"] * 20))
    assert read_answers(folder / f"preann.{form}", items).true_class == truth["intent"].to_dict()


def test_copies_of_a_log_merge_without_losing_a_correction(items, refused):
    def told(log, *values):
        for value in values:
            log = log.told(read_answers({"id": ["t0"], "success": [value]}, items), items, correcting=True)
        return log

    stale = told(Log(), 1, 0, 1)
    newer = told(stale, 0)
    for one, other in ((stale, newer), (newer, stale)):
        assert Log.restored(json.loads(json.dumps(one.merged(other).stored()))).entries == newer.entries
    assert told(Log(), "?").merged(stale).standing == stale.merged(told(Log(), "?")).standing == {1000: 1}
    with refused("contradiction"):
        stale.merged(told(Log(), 0))
    assert not newer.without([1000]).entries
