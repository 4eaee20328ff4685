"""Sheets as labellers and their spreadsheets leave them."""

import csv
import zipfile
from dataclasses import replace
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest

import harness
from harness.sheets._answers import read_answers
from harness.sheets._cells import same_cell
from harness.sheets._csv import write_csv
from harness.sheets._folder import Folder
from harness.sheets._items import Items
from harness.sheets._values import CANNOT


def test_a_sheet_shows_the_input_and_then_the_output(items, sheet):
    assert list(sheet) == ["id", "success", "text", "prediction", "group", "confidence", "row_key"]
    answers = read_answers(sheet[::-1], items)
    assert dict(zip(answers.number, answers.value, strict=True)) == dict(
        zip(items.numbers, sheet["success"], strict=False)
    )


def test_many_probabilities_stay_out_of_the_sheet():
    table = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(150), 40)).add_prefix("p_c")
    trace = harness.read_trace(table.assign(id=range(40), text="hello"), probabilities="p_*")
    sheet = Items("owner", trace.frame, None, trace.provenance).sheet(np.arange(5))
    assert list(sheet) == ["id", "success", "text", "prediction", "confidence", "row_key"]


@pytest.mark.parametrize("output", ["prediction", "sql"])
def test_an_output_that_was_mended_and_marked_right_is_refused(items, output, refused, tmp_path):
    items = replace(items, frame=items.frame.rename(columns={"prediction": output}))
    sheet = items.sheet(items.numbers[:30]).assign(success=1)
    sheet.loc[7, output] = "mended"
    write_csv(tmp_path / "s.csv", sheet)
    with refused("other_outputs") as caught:
        read_answers(tmp_path / "s.csv", items)
    assert "Row 9 " in str(caught.value)
    sheet.loc[7, "success"] = 0
    assert read_answers(sheet, items).value.sum() == 29


def test_an_edited_input_only_warns_where_the_output_is_known(items, sheet, kinds):
    assert kinds(read_answers(sheet.assign(text="tidied"), items).notes) == ["cell_changed"]


def test_another_models_labels_are_refused_with_or_without_their_keys(items, sheet, refused):
    other = replace(items, owner="next", frame=items.frame.assign(confidence=items.frame["confidence"] ** 2))
    with refused("foreign_sheet") as caught:
        read_answers(sheet, other)
    assert "delete" not in str(caught.value)
    with refused("other_outputs"):
        read_answers(sheet.drop(columns="row_key"), other)
    percent = sheet.assign(confidence=(100 * sheet["confidence"]).round(1))
    assert read_answers(percent, items).number.size == 30


@pytest.mark.parametrize(
    ("sent", "back", "same"),
    [
        ("007", 7, True),
        (0.98765, "0,99", True),
        (0.98765, "99%", True),
        (0.98765, 0.97, False),
        (3, 5, False),
        (1234567, 1234568, False),
        ("12345678901234567", "1.23E+16", True),
        ("True", "WAHR", True),
        ("yes", "no", False),
        ("3-4", "4-Mar", True),
        ("2026-01-05 14:30:00", "1/5/2026 2:30 PM", True),
        ("3/4", "1/2", False),
        (" =1+1", "' =1+1", True),
        ("café", "cafÃ©", True),
        ("猫", "犬", False),
        ("a\nb", "a\r\nb", True),
        ("refund", "search", False),
        (None, "refund", False),
    ],
)
def test_what_a_spreadsheet_does_is_told_from_what_a_person_does(sent, back, same):
    assert same_cell(sent, back) == same


def test_the_true_class_stands_in_for_a_verdict(items, sheet, refused, kinds):
    truth = np.where(sheet["success"] == 1, sheet["prediction"], "other")
    right = (truth == sheet["prediction"]).astype(int).tolist()
    for filled in (sheet.assign(success=truth), sheet.assign(success="", label=truth)):
        answers = read_answers(filled, items)
        assert answers.value.tolist() == right and list(answers.true_class.values()) == list(truth)
    mixed = read_answers(sheet[:3].assign(success=["?", "0", sheet["prediction"][2]]), items)
    assert mixed.value.tolist() == [CANNOT, 0, 1] and len(mixed.true_class) == 1
    assert kinds(read_answers(sheet[:3].assign(success="", label="refnud"), items).notes) == ["unknown_class"]
    for kind, filled in {
        "not_an_outcome": sheet.assign(success=["refnud", *truth[1:]]),
        "class_against_verdict": sheet.assign(success=1, label="other"),
        "unknown_classes": sheet.assign(success="", label=3),
    }.items():
        with refused(kind):
            read_answers(filled, items)


def test_classes_that_read_as_verdicts_need_a_column_of_their_own(items, refused):
    items = replace(items, frame=items.frame.assign(prediction=[0, 1, 2] * 20))
    sheet = items.sheet(items.numbers[:3])
    for cells in (["0", "0", "2"], [0, 0, 2]):
        with refused("class_or_verdict"):
            read_answers(sheet.assign(success=cells), items)
    assert read_answers(sheet.assign(true_class=[0.0, 0.0, 2.0]), items).value.tolist() == [1, 0, 1]


def test_rows_that_the_owner_has_forgotten_or_never_sent_are_set_apart(items, sheet):
    later = replace(items, frame=items.frame[10:], numbers=items.numbers[10:])
    given = pd.concat([sheet, pd.DataFrame({"id": ["new"], "success": [0]})], ignore_index=True)
    answers = read_answers(given, later, others=True)
    assert (answers.closed, answers.number.size) == (10, 20)
    assert answers.others[["id", "value"]].to_numpy().tolist() == [["new", 0]]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_separates_cells(separator, tmp_path):
    cells = ["x;=1+1;y", "x\t@SUM(1)", "x\n=1+1", 'x;"=1', "x; -2+3", " =1+1"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"n": 1, "text": cells}))
    with (tmp_path / "t.csv").open(newline="") as file:
        read = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not [cell for cell in read if cell.lstrip().startswith(tuple("=+-@"))]
    plain = ["a;b", "1;-2", "list:\n- one\n- two"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"text": plain}))
    assert pd.read_csv(tmp_path / "t.csv")["text"].tolist() == plain


def test_ids_that_look_like_formulas_come_back(tmp_path):
    items = Items("owner", pd.DataFrame({"id": [" =1+1", "x;=1+1;y", "-a", "\tb"]}))
    write_csv(tmp_path / "s.csv", items.sheet(np.arange(4)).assign(success=1))
    assert read_answers(tmp_path / "s.csv", items).number.tolist() == [0, 1, 2, 3]


def save_as_ods(path, frame):
    def cell(value):
        return f"<table:table-cell><text:p>{escape(str(value))}</text:p></table:table-cell>"

    blank = '<table:table-cell table:number-columns-repeated="1000"/>'
    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}{blank}</table:table-row>"
        for row in [frame.columns, *frame.to_numpy()]
    )
    rows += f'<table:table-row table:number-rows-repeated="1048000">{blank}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<document {spaces}><table:table>{rows}</table:table></document>")


def test_a_filled_ods_file_is_read_and_a_kind_that_cannot_be_is_refused(items, sheet, tmp_path, refused):
    Folder(tmp_path).send(items, items.numbers[:30])
    save_as_ods(tmp_path / "to_label.ods", sheet)
    folder = Folder(tmp_path)
    (answers,) = folder.collect(items)
    assert answers.value.tolist() == sheet["success"].tolist() and answers.row[0] == 2
    folder.send(items, items.numbers[30:])
    assert [file.name for file in (tmp_path / "rounds").iterdir()] == ["001.ods"]
    (tmp_path / "to_label.numbers").write_bytes(b"PK")
    with refused("unreadable_sheet"):
        Folder(tmp_path).collect(items)


@pytest.mark.parametrize("typed", [["1", "0"] * 15, ["fine", "bad"] * 15, ["refund"] * 30])
def test_answers_in_a_column_of_the_labellers_own_are_not_taken_for_an_empty_sheet(
    items, sheet, typed, refused
):
    with refused("answers_elsewhere"):
        read_answers(sheet.assign(success="", mine=typed), items)
    assert read_answers(sheet.assign(success=["", *[1] * 29], mine="a remark"), items).number.size == 29


def test_a_sheet_that_is_saved_while_a_round_runs_is_left_for_the_next(items, sheet, tmp_path, kinds):
    Folder(tmp_path).send(items, items.numbers[:30])
    for before, after in ((0, 10), (10, 30)):
        folder = Folder(tmp_path)
        assert sum(answers.number.size for answers in folder.collect(items)) == before
        write_csv(tmp_path / "to_label.csv", sheet[:after])
        sent = folder.send(items, items.numbers[30:])
        assert sent.sheet is None and kinds(sent.notes) == ["sheet_saved_meanwhile"]
        assert len(pd.read_csv(tmp_path / "to_label.csv").dropna()) == after


def test_only_files_as_we_wrote_them_are_replaced(items, sheet, tmp_path, kinds):
    for _ in range(2):
        folder = Folder(tmp_path)
        assert not folder.collect(items) and not folder.send(items, items.numbers[:30]).notes
    assert not (tmp_path / "rounds").exists()
    (tmp_path / "label_studio.xml").write_text("<View>mine</View>")
    write_csv(tmp_path / "to_label (1).csv", sheet)
    write_csv(tmp_path / "to_label.csv", sheet.assign(success="", text="a thought"))
    folder = Folder(tmp_path)
    folder.collect(items)
    assert kinds(folder.send(items, items.numbers[30:]).notes) == ["sheet_kept", "sheet_not_read"]
    assert "a thought" in (tmp_path / "rounds/001.csv").read_text()
    assert (tmp_path / "label_studio.xml").read_text() == "<View>mine</View>"
