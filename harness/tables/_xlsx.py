"""Excel workbooks."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Container, Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any, BinaryIO
from xml.parsers import expat

from harness._errors import InputError, shown, unknown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note
from harness.tables import _limits
from harness.tables._grid import HEAD_ROWS, Row, filled, find_header, skip_title, transposed
from harness.tables._numbers import unmistakable
from harness.tables._spec import Chunk, Say, TableSpec, distinct_headers
from harness.tables._text import open_file

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CHUNK_CELLS = 200_000


def xlsx_chunks(path: StrPath, spec: TableSpec, say: Say) -> Iterator[Chunk]:
    with open_file(path) as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            with closing(_open(file, path)) as book:
                yield from _sheet_chunks(_choose_sheet(book, path, spec, say), path, spec, say)
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its ZIP and XML parsers raise.
            raise InputError(
                f"Cannot read the workbook {path}: {shown(error, 200)}. Save it again, as xlsx or CSV.",
                kind="damaged_workbook",
            ) from None


def _open(file: BinaryIO, path: StrPath) -> Any:
    import openpyxl

    # zipfile stops reading a member at its declared size, so the sizes can be trusted.
    with zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is a ZIP archive but not a workbook. Unpack it, or save it as xlsx.")
        unpacked = sum(member.file_size for member in archive.infolist())
        _limits.check_expansion(path, file.seek(0, 2), unpacked, "If it is sound, save it as CSV.")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as xml:
                    _check_rows(xml, path)
    return openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _check_rows(xml: IO[bytes], path: StrPath) -> None:
    """openpyxl skips a row that is out of order without a word, and builds a row of any width."""
    row = cells = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, cells
        tag = tag.rpartition(":")[2]
        if tag == "c":
            cells += 1
        elif tag == "row":
            before, row, cells = row, int(float(attributes.get("r", row + 1))), 0
            if row <= before:
                raise InputError(
                    f"{path}: row {row} is repeated or out of order. Save the workbook again.",
                    kind="rows_out_of_order",
                )
        if row > _SHEET_ROWS or cells > _SHEET_COLUMNS:
            raise InputError(
                f"{path} has more rows or columns than a sheet can hold. Save the table as CSV.",
                kind="beyond_sheet",
            )

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    while block := xml.read(_limits.MIB):
        parser.Parse(block)


def _choose_sheet(book: Any, path: StrPath, spec: TableSpec, say: Say) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if spec.sheet is not None:
        if spec.sheet not in sheets:
            raise unknown("sheet", spec.sheet, sheets)
        return sheets[spec.sheet]
    headers = {
        name: header
        for name, sheet in sheets.items()
        if (header := find_header(list(islice(_rows(sheet, path), HEAD_ROWS)), spec))
    }
    names = (
        [name for name, header in headers.items() if header.known > 1] or list(headers) or list(sheets)[:1]
    )
    if len(names) > 1:
        raise InputError(
            f"{path} has tables on the sheets {', '.join(map(shown, names[:20]))}. "
            f"Choose one with {Key('domain.sheet', 'NAME')}.",
            kind="which_sheet",
        )
    if len(headers) > 1:
        say(
            Note(
                "sheet",
                f"Read the sheet {shown(names[0])}. Choose another with ",
                Key("domain.sheet", "NAME"),
                ".",
            )
        )
    return sheets[names[0]]


def _sheet_chunks(sheet: Any, path: StrPath, spec: TableSpec, say: Say) -> Iterator[Chunk]:
    head = list(islice(_rows(sheet, path), HEAD_ROWS))
    header = find_header(head, spec)
    if header is None:
        raise InputError(f"{path} is empty. It needs a header row, then one row for each example.")
    skip_title(head, header, path, say)
    headers = distinct_headers(header.cells, spec, path)
    width = len(headers)
    quantities = {at for at, name in enumerate(headers) if not spec.as_typed(name)}
    body = (row for row in _rows(sheet, path, quantities) if row[0] > header.row)
    while True:
        batch = list(islice(body, _CHUNK_CELLS // width))
        if any(filled(cells[width:]) for _, cells in batch):
            say(Note("cells_left_out", "Cells to the right of the last header were not read."))
        even = [
            (number, cells[:width] + [""] * (width - len(cells)))
            for number, cells in batch
            if filled(cells[:width])
        ]
        numbers, columns = transposed(even, width)
        yield Chunk(numbers, dict(zip(headers, columns, strict=True)))
        if not batch:
            return


def _rows(sheet: Any, path: StrPath, quantities: Container[int] = ()) -> Iterator[Row]:
    """The rows that hold something. `quantities` are the positions of columns that may be read as numbers."""
    # Some writers declare a range smaller than the data, and openpyxl would stop there.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = [_text(cell, at in quantities) for at, cell in enumerate(row)]
        while cells and not cells[-1].strip():
            cells.pop()
        _limits.check_shape(path, number, len(cells))
        if sum(map(len, cells)) > _limits.MAX_RECORD:
            raise _limits.record_too_large(path, f"row {number}")
        if cells:
            yield number, cells


def _text(cell: Any, quantity: bool) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    # A code such as 007 is often the number 7 with the format 000.
    if isinstance(value, int) and re.fullmatch("0{2,30}", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return unmistakable(str(value)) if quantity and isinstance(value, float) else str(value)
