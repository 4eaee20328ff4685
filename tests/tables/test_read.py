import csv
import gzip
import io
import json
import math
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.tables import _json, _limits, _text
from harness.tables._read import read_table
from harness.tables._spec import TableSpec

CLEAN = "id,group,success,confidence\n007,NA,1,0.577\n1e3,café,0,0.25\n7,None,1,1\n"
CELLS = {
    "id": ["007", "1e3", "7"],
    "group": ["NA", "café", "None"],
    "success": [1, 0, 1],
    "confidence": [0.577, 0.25, 1.0],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(data, block=_text.BLOCK, **spec):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        read.notes = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_text, "BLOCK", block)
            return read_table(path, TableSpec(**spec), read.notes.append)

    return read


SAVED = {
    "clean": (CLEAN, [2, 3, 4]),
    "no last line end": (CLEAN.rstrip(), [2, 3, 4]),
    "gzip": (gzip.compress(CLEAN.encode()), [2, 3, 4]),
    "unicode text": (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), [2, 3, 4]),
    "windows": (CLEAN.encode("cp1252"), [2, 3, 4]),
    "semicolons": (SEMICOLONS, [2, 3, 4]),
    "declared delimiter": ("sep=;\n" + SEMICOLONS, [3, 4, 5]),
    "title": ("Run 4, final\nGroup,all\n\n" + CLEAN, [5, 6, 7]),
    "empty rows": (CLEAN.replace("\n1e3", "\n\n,,,\n  \n1e3") + "\n", [2, 6, 7]),
    "header case": (CLEAN.replace("id,group,success", "ID, Group ,SUCCESS"), [2, 3, 4]),
    "spaced": (CLEAN.replace(",", ", ").replace("NA", '"NA"'), [2, 3, 4]),
    "trailing delimiters": (CLEAN.replace("\n", ",\n"), [2, 3, 4]),
    "trailing but for the header": (CLEAN.replace("\n", ",\n").replace("ence,", "ence"), [2, 3, 4]),
    "index column": ("".join(f"{at or ''},{row}\n" for at, row in enumerate(CLEAN.split())), [2, 3, 4]),
    "percent signs": (CLEAN.replace("0.577", "57.7%").replace("0.25", "25 %"), [2, 3, 4]),
    "percentages": (
        CLEAN.replace("0.577", "57.7").replace("0.25", "25").replace("1,1\n", "1,100\n"),
        [2, 3, 4],
    ),
    "json lines": (
        pd.DataFrame(CELLS).to_json(orient="records", lines=True).replace("\n", "\n\n"),
        [1, 3, 5],
    ),
    "json array": (pd.DataFrame(CELLS).to_json(orient="records"), [1, 2, 3]),
    "indented json": (pd.DataFrame(CELLS).to_json(orient="records", indent=1), [2, 8, 14]),
}


@pytest.mark.parametrize("block", [16, _text.BLOCK])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_has_the_same_cells_however_it_was_saved(read, form, block):
    data, rows = SAVED[form]
    frame = read(data, block)
    assert frame[list(CELLS)].to_dict("list") == CELLS
    assert list(frame.index) == rows


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("windows", "Windows-1252"),
        ("title", "Run 4"),
        ("empty rows", "skipped: 4"),
        ("percentages", "by 100"),
    ],
)
def test_what_was_assumed_or_skipped_is_said(read, form, words):
    read(SAVED[form][0])
    assert len(read.notes) == 1 and words in read.notes[0]
    read(CLEAN)
    assert not read.notes


def test_notes_are_warnings_unless_someone_takes_them(tmp_path, warned):
    (tmp_path / "t.csv").write_bytes(SAVED["windows"][0])
    with warned("encoding", "Windows-1252"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize(("name", "encoding"), [("привет", "cp1251"), ("日本語", "shift_jis")])
def test_another_alphabet_needs_its_code_page_named(read, name, encoding, refused):
    data = f"group,success\n{name},1\n".encode(encoding)
    with refused("encoding", "line 2", "encoding="):
        read(data)
    assert list(read(data, encoding=encoding).group) == [name]


def test_a_file_of_mixed_encodings_is_refused(read, refused):
    with refused("encoding", "line 5"):
        read(CLEAN.encode() + "8,café,1,0.5\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("data", "refusal"),
    [
        (CLEAN + "8,a,1", ["ragged", "row 5", "4 cells", "found 3"]),
        (CLEAN + "8,a,1,0,5\n", ["ragged", "row 5", "4 cells", "found 5"]),
        ("group,success\na,b,1\nc,d,0\n", ["ragged", "row 2", "2 cells", "found 3"]),
        ("group,success,\na,1,\nb,c,1\n", ["beyond_header", "row 3: '1'"]),
        (CLEAN + '8,"a,1,0.5\n9,b,1,0.5\n', ["quotes", "row 5", "opened"]),
        (CLEAN + '8,"a,1,0.5\n9,"b",1,0.5\n', ["quotes", "row 5", "goes on"]),
        ("9,a,1,0.5\n" + CLEAN, ["header_below", "row 1"]),
        ("group,success,success\na,1,0\n", ["two_columns", "2 columns", "'success'"]),
        ("group,Success,success\na,1,0\n", ["two_columns", 'success="HEADER"']),
        ("", ["empty"]),
        ('{"group": "a"}\n{"group": "b", "succ', ["invalid_json", "line 2"]),
        ('{"group": "a"}\n{"group": "b",\n{"group": "c"}\n', ["invalid_json", "line 2", "line 3"]),
        ('{"group": "a"}\n[1]\n', ["not_an_object", "line 2"]),
        ('{"success": 0, "success": 1}', ["invalid_json", "'success'", "twice"]),
        ('[{"group": "a"},\n{"group": "b"}', ["json_cut_short"]),
        ('{"run": {"name": "a"}, "summary": {"passed": 1}}', ["no_rows", "orient='records'"]),
        pytest.param('{"a": ' + "[" * 100_000, ["invalid_json", "too deeply"], id="deep"),
    ],
)
def test_a_broken_row_is_refused_by_its_number(read, data, refusal, refused):
    for block in (16 if len(data) < 1000 else 4096, _text.BLOCK):
        with refused(*refusal):
            read(data, block)


def test_rows_swallowed_by_stray_quotes_are_pointed_out(read):
    read('group,text,success\na,",1\nb,x,0\nc,",1\n')
    assert "rows 2 to 4" in read.notes[0]


cell = st.text(st.sampled_from(list('ab0 ,;"\n\\é\u2028\x0c')), max_size=6).map("x{}".format) | st.just('"')


@given(
    st.lists(st.tuples(cell, cell), min_size=1, max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([7, 64, 4096]),
)
def test_what_the_csv_module_writes_comes_back_with_its_lines(read, rows, delimiter, quoting, block):
    # Enough plain rows first that the rest is read after the look at the head.
    rows = [("p", "q")] * (210 if block == 64 else 0) + rows
    out, lines = io.StringIO(), []
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting)
    writer.writerow(["id", "group"])
    for row in rows:
        lines.append(out.getvalue().count("\n") + 1)
        writer.writerow(row)
    frame = read(out.getvalue(), block)
    assert list(frame.itertuples(index=False, name=None)) == rows
    assert list(frame.index) == lines


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20), st.sampled_from(".,")
)
def test_every_float_comes_back_exactly(read, values, mark):
    rows = "".join(f"a;{value!r}\n" for value in [0.5, *values]).replace(".", mark)
    assert list(read("group;margin\n" + rows).margin) == [0.5, *values]


@given(st.lists(st.decimals(0, 100, places=6), min_size=1, max_size=20), st.sampled_from(["", "%"]))
def test_a_percentage_equals_the_fraction_typed_out(read, values, sign):
    frame = read("group,confidence\n" + "".join(f"a,{v}{sign}\n" for v in values), confidence_scale="percent")
    assert list(frame.confidence) == [float(value / Decimal(100)) for value in values]


def signal(read, cells, name="margin", **spec):
    return read(f"group;{name}\n" + "".join(f"a;{cell}\n" for cell in cells), **spec).iloc[:, 1].tolist()


@pytest.mark.parametrize(
    ("cells", "spec", "values"),
    [
        (["1.234", "2"], {}, [1.234, 2]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "0.5"], {}, [1234, 0.5]),
        (["1.234,5", "1\u00a0234,5", "\u22120,5"], {}, [1234.5, 1234.5, -0.5]),
        (["1,234", "2"], {"decimal": "comma"}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "point"}, [1234, 2]),
        (["1.234", "0.5"], {"decimal": "comma"}, [1234, 0.5]),
        (["0,5", "high", "1,2,3", "-", "%"], {}, [0.5, "high", "1,2,3", "-", "%"]),
    ],
)
def test_decimal_marks_follow_the_evidence_or_the_key(read, cells, spec, values):
    assert signal(read, cells, **spec) == values


@pytest.mark.parametrize("cells", [["2", "1,234"], ["0,5", "1.234", "0.5"]])
def test_a_signal_that_two_marks_fit_is_refused(read, cells, refused):
    with refused("decimal_mark", "row 3", "decimal="):
        signal(read, cells)


def test_another_column_that_two_marks_fit_is_left_as_typed(read):
    assert signal(read, ["2", "1,234"], "tokens") == [2, "1,234"]
    assert read.notes[0].kind == "decimal_mark"


def test_a_json_number_is_never_read_by_the_decimal_mark_of_text(read):
    frame = read('{"group": 1.234, "margin": 1.234}\n{"group": "a", "margin": "0,5"}\n', decimal="comma")
    assert frame.to_dict("list") == {"group": ["1.234", "a"], "margin": [1.234, 0.5]}


def test_a_flood_of_blank_lines_under_a_wide_header_is_refused(read, refused):
    with refused("too_many_empty_rows"):
        read("group," + ",".join(f"c{at}" for at in range(5000)) + "\n" * 3_000_000)


def test_an_empty_number_is_missing(read):
    assert all(map(math.isnan, signal(read, ["", "NA", "nan", " "])))


@pytest.mark.parametrize("cells", [[0.5, 1.7, 0.9], [0.5, 95, 0.9], [2, 3, 5], [50, 950, 60]])
def test_a_confidence_of_unclear_scale_is_refused_until_the_user_says(read, cells, refused):
    with refused("confidence_scale", "row ", "confidence_scale="):
        signal(read, cells, "confidence")
    assert signal(read, cells, "confidence", confidence_scale="as_is") == cells


@pytest.mark.parametrize("cells", [[0.5, 1.0000001], [-3.5, 20, 40]])
def test_fractions_and_logits_are_not_scaled(read, cells):
    assert signal(read, cells, "confidence") == cells


def test_a_percent_sign_in_the_header_settles_the_scale(read):
    assert signal(read, [2, 3, 5], "Confidence (%)") == [0.02, 0.03, 0.05]


def test_other_columns_keep_their_headers_and_their_codes(read):
    frame = read("group,Mean Logprob,My Score,zip,year,x,x\na,-1,0.5,007,2024,p,q\na,-2,1,10,2025,p,q\n")
    assert list(frame) == ["group", "mean_logprob", "My Score", "zip", "year", "x (column 6)", "x (column 7)"]
    assert [list(map(str, frame[name])) for name in ("zip", "year")] == [["007", "10"], ["2024", "2025"]]
    assert frame.group.dtype == "category"


def test_json_keys_may_come_and_go(read, monkeypatch):
    monkeypatch.setattr(_json, "_CHUNK_CELLS", 2)
    records = [{"group": 1}, {"group": "b"}, {"group": [1.5]}, {"group": True, "margin": 0.5, "note": "x"}]
    frame = read("".join(json.dumps(record) + "\n" for record in records) + '{"group": 1e3, "margin": NaN}')
    assert list(frame.group) == ["1", "b", "[1.5]", "true", "1e3"]
    assert frame.margin.dropna().to_dict() == {4: 0.5}
    assert frame.note.dropna().to_dict() == {4: "x"}


def test_only_spare_text_gives_way_to_the_memory_budget(read, monkeypatch):
    monkeypatch.setattr(_limits, "SPARE_TEXT", 5000)
    rows = "".join(f"{at:0100},a,site{at % 2},word {at:0100}\n" for at in range(300))
    frame = read("id,group,site,prompt\n" + rows, 1000)
    assert list(frame) == ["id", "group", "site"] and len(frame) == 300
    assert "'prompt' was left out" in read.notes[0]


@pytest.mark.parametrize(
    "data",
    ["group\na\n" + "x" * 3000, 'group\na\n"' + "x\n" * 1500, '{"a": 1}\n\n{"a": "' + "x" * 3000 + '"}'],
    ids=["line", "open quote", "json"],
)
def test_a_record_past_the_limit_is_refused(read, monkeypatch, data, refused):
    monkeypatch.setattr(_limits, "MAX_RECORD", 2000)
    with refused("too_large", "3: a record is larger"):
        read(data, 500)


def test_a_long_record_within_the_limit_is_read(read):
    text = "a\n" * 200_000
    assert read(f'group,label\nx,"{text}"\n').label[2] == text


@pytest.mark.parametrize(
    ("limit", "word"), [("MAX_COLUMNS", "columns"), ("MAX_ROWS", "rows"), ("MAX_CELLS", "cells")]
)
@pytest.mark.parametrize("form", ["clean", "json lines"])
def test_a_table_past_a_limit_is_refused(read, monkeypatch, form, limit, word, refused):
    monkeypatch.setattr(_limits, limit, 2)
    with refused("over_limit", f"2 {word}"):
        read(SAVED[form][0])
