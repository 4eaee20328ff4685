"""The first table of a file that LibreOffice saved in its own format."""

import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from harness._errors import InputError

_TABLE, _TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "text"))
_MOST_BYTES, _MOST_COLUMNS, _MOST_CELLS = 200_000_000, 1024, 20_000_000


def read_ods(path: Path) -> pd.DataFrame:
    """The cells as they are shown, indexed by their row numbers."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo("content.xml").file_size > _MOST_BYTES:
                raise ValueError
            table = next(ElementTree.fromstring(archive.read("content.xml")).iter(f"{_TABLE}table"))
        rows = _filled_rows(table)
        header = rows.pop(min(rows))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its path.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        SyntaxError,
        LookupError,
        ValueError,
        RuntimeError,
        StopIteration,
    ):
        raise InputError(f"{path} is damaged or empty. Save it again, or as xlsx or CSV.") from None
    frame = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
    frame = frame.reindex(columns=sorted({*header, *frame.columns}))
    return frame.set_axis([header.get(at, f"(column {at + 1})").strip() for at in frame.columns], axis=1)


def _filled_rows(table: ElementTree.Element) -> dict[int, dict[int, str]]:
    """A run of equal rows or cells is stored once, with its length."""
    rows: dict[int, dict[int, str]] = {}
    number, size = 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells: dict[int, str] = {}
        at = 0
        for cell in row:
            times = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if shown := "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p")):
                cells |= dict.fromkeys(range(at, min(at + times, _MOST_COLUMNS)), shown)
            at += max(times, 1)
        times = max(int(row.get(f"{_TABLE}number-rows-repeated", 1)), 1)
        if (size := size + times * len(cells)) > _MOST_CELLS:
            raise ValueError
        if cells:
            rows |= dict.fromkeys(range(number, number + times), cells)
        number += times
    return rows
