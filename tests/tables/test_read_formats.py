import io
import re
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.tables import _limits, _parquet
from harness.tables._read import read_table
from harness.tables._spec import TableSpec

ROWS = [["Group", "Success", "Confidence"], ["NA", True, 0.577], [7, False, "0,25"]]


def read(path, **spec):
    notes = []
    return read_table(path, TableSpec(**spec), notes.append), notes


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rewrite_sheet(path, change):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, change(data) if name.endswith("sheet2.xml") else data, zipfile.ZIP_DEFLATED)


def test_a_sheet_is_read_as_it_is_displayed(tmp_path):
    path = workbook(tmp_path / "t.xlsx", about=[["Read me"]], data=[["Run 4"], [], *ROWS[:2], [], ROWS[2]])
    book = openpyxl.load_workbook(path)
    book["data"]["A6"].number_format = "000"
    book.save(path)
    frame, notes = read(path)
    assert frame.to_dict("index") == {
        4: {"group": "NA", "success": "TRUE", "confidence": 0.577},
        6: {"group": "007", "success": "FALSE", "confidence": 0.25},
    }
    assert "sheet 'data'" in notes[0]


def test_text_cells_follow_the_sheets_decimal_mark_and_number_cells_do_not(tmp_path):
    rows = [["group", "margin", "output_length"], ["a", "0,5", "2.521"], ["a", 2.521, "17"]]
    frame, _ = read(workbook(tmp_path / "t.xlsx", data=[rows[0], rows[1]]))
    assert frame.output_length[2] == 2521
    frame, _ = read(workbook(tmp_path / "t.xlsx", data=rows), decimal="comma")
    assert (list(frame.margin), list(frame.output_length)) == ([0.5, 2.521], [2521, 17])


def test_one_of_two_sheets_must_be_chosen(tmp_path, refused):
    path = workbook(tmp_path / "t.xlsx", dev=ROWS, test=ROWS[:2])
    with refused("which_sheet", "sheet="):
        read(path)
    with refused("unknown_name", "Did you mean test"):
        read(path, sheet="tset")
    assert len(read(path, sheet="test")[0]) == 1


def test_rows_past_a_sheets_declared_range_are_read(tmp_path):
    path = workbook(tmp_path / "t.xlsx", data=ROWS)
    rewrite_sheet(path, lambda xml: re.sub(rb'ref="A1:C3"', b'ref="A1:C2"', xml))
    assert len(read(path)[0]) == 2


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (lambda xml: xml + b" " * (70 * _limits.MIB), ["expands", "200 times its size"]),
        (lambda xml: xml.replace(b'<row r="3"', b'<row r="3000000000"'), ["beyond_sheet"]),
        (lambda xml: xml.replace(b'<row r="3"', b'<row r="2"'), ["rows_out_of_order"]),
        (lambda xml: xml[:-60], ["damaged_workbook"]),
    ],
    ids=["bomb", "far row", "repeated row", "cut short"],
)
def test_an_unsound_workbook_is_refused(tmp_path, change, refusal, refused):
    path = workbook(tmp_path / "t.xlsx", data=ROWS)
    rewrite_sheet(path, change)
    with refused(*refusal):
        read(path, sheet="data")


def test_parquet_names_become_text_and_other_types_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(_parquet, "_CHUNK_ROWS", 2)
    columns = {
        "ID": [1, 2, 3],
        "group": pa.array(["b", "007", "b"]).dictionary_encode(),
        "label": [3.0, float("nan"), 4.5],
        "success": [None, None, True],
        "confidence": pa.array([57.7, 25, 100], pa.float32()),
        "margin": [Decimal("0.1"), Decimal("0.2"), Decimal("0.3")],
        "site": ["x", "", "y"],
        "embedding": [[1.0], [2.0], [3.0]],
    }
    pq.write_table(pa.table(columns), tmp_path / "t", row_group_size=2)
    frame, notes = read(tmp_path / "t")
    assert {name: frame[name].dropna().to_dict() for name in frame} == {
        "id": {1: "1", 2: "2", 3: "3"},
        "group": {1: "b", 2: "007", 3: "b"},
        "label": {1: "3", 3: "4.5"},
        "success": {3: True},
        "confidence": {1: 0.577, 2: 0.25, 3: 1.0},
        "margin": {1: 0.1, 2: 0.2, 3: 0.3},
        "site": {1: "x", 3: "y"},
    }
    assert "'embedding'" in notes[0]


@pytest.mark.parametrize("name", ["prompt", "id"])
def test_a_long_parquet_value_in_every_row_is_held_once(tmp_path, name):
    cells = pa.DictionaryArray.from_arrays(pa.array([0] * 2000, pa.int32()), ["x" * 100_000])
    pq.write_table(pa.table({"group": ["a"] * 2000, name: cells}), tmp_path / "t", store_schema=False)
    frame, _ = read(tmp_path / "t")
    assert frame[name].nbytes < 200_000 and len(frame[name][2000]) == 100_000


def test_long_parquet_text_is_left_out_but_a_repeated_long_name_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "SPARE_TEXT", 50_000)
    columns = {
        "group": ["a"] * 500,
        "site": ["s" * 300] * 500,
        "prompt": [f"{at:x<300}" for at in range(500)],
    }
    pq.write_table(pa.table(columns), tmp_path / "t")
    frame, notes = read(tmp_path / "t")
    assert list(frame) == ["group", "site"] and "'prompt' was left out" in notes[0]


@pytest.mark.parametrize("cells", [pa.array([b"\xff"]), pa.array([2**30], pa.date32())])
def test_a_parquet_value_that_pandas_cannot_hold_is_refused(tmp_path, cells, refused):
    pq.write_table(pa.table({"id" if cells.type == pa.binary() else "day": cells}), tmp_path / "t")
    with refused("unreadable_value"):
        read(tmp_path / "t")


def test_a_cut_parquet_file_is_refused(tmp_path, refused):
    (tmp_path / "t").write_bytes(pd.DataFrame({"group": ["a"]}).to_parquet()[:-9])
    with refused("damaged_parquet"):
        read(tmp_path / "t")


@pytest.fixture
def datasets():
    return pytest.importorskip("datasets")


def labelled(datasets, prediction):
    data = datasets.Dataset.from_dict({"prediction": prediction, "label": [1, 0, -1]})
    return data.cast_column("label", datasets.ClassLabel(names=["cat", "dog"]))


@pytest.mark.parametrize(("prediction", "labels"), [(["dog"] * 3, ["dog", "cat"]), ([1] * 3, ["1", "0"])])
def test_class_labels_are_written_as_the_predictions_are(datasets, tmp_path, prediction, labels):
    labelled(datasets, prediction).save_to_disk(tmp_path / "saved")
    assert read(tmp_path / "saved")[0].label.dropna().to_dict() == dict(enumerate(labels, start=1))


def test_one_of_two_splits_must_be_chosen(datasets, tmp_path, refused):
    data = labelled(datasets, [0, 1, 1])
    datasets.DatasetDict(train=data, test=data.select([1])).save_to_disk(tmp_path / "saved")
    with refused("which_split", "'train', 'test'", "split="):
        read(tmp_path / "saved")
    assert list(read(tmp_path / "saved", split="test")[0].prediction) == ["1"]


def test_only_a_name_marked_as_the_hubs_goes_to_the_hub(datasets, monkeypatch, refused):
    calls = []

    def load_dataset(name, subset, split):
        calls.append((name, subset, split))
        return labelled(datasets, [0, 1, 1])

    monkeypatch.setattr(datasets, "load_dataset", load_dataset)
    assert len(read("hf://owner/name", subset="plus", split="test")[0]) == 3
    with refused("no_such_file", "write hf://owner/name"):
        read("owner/name")
    assert calls == [("owner/name", "plus", "test")]


def test_a_folder_of_several_tables_is_refused(tmp_path, refused):
    for name in ("a.csv", "b.jsonl"):
        (tmp_path / name).touch()
    with refused("folder", "'a.csv', 'b.jsonl'"):
        read(tmp_path)
