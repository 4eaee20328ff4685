"""Parquet files. A small one can stand for a huge table, so sizes are checked before anything is unpacked."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.tables import _limits
from harness.tables._arrow import Place, checked_chunk, is_text, reach, wanted_columns
from harness.tables._columns import decoded_size
from harness.tables._spec import Chunk, Say, TableSpec
from harness.tables._text import open_file

_CHUNK_ROWS = 131_072
_LONG_TEXT = 100
_STREAMED = {"pre_buffer": False, "buffer_size": _limits.MIB}


@contextmanager
def parquet_file(path: StrPath, **options: Any) -> Iterator[pq.ParquetFile]:
    with open_file(path) as file:
        try:
            yield pq.ParquetFile(file, **options)
        except (InputError, MemoryError):
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            if re.search("bad_alloc|alloc of size|not enough memory|Out of memory", str(error)):
                raise MemoryError from None
            raise InputError(
                f"The Parquet file {path} is damaged or cut short: {shown(error, 200)}. Write it again.",
                kind="damaged_parquet",
            ) from None


def check_parquet(file: pq.ParquetFile, path: StrPath, columns: int) -> None:
    rows = file.metadata.num_rows
    _limits.check_shape(path, rows, len(file.schema_arrow))
    _limits.check_unpacked(
        path, rows, max(8 * rows * columns, sum(group.total_byte_size for group in _groups(file)))
    )


def _groups(file: pq.ParquetFile) -> list[Any]:
    # Not the columns' own sizes: asking for those in a damaged file makes pyarrow abort the process.
    return [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]


def _plan_text(
    file: pq.ParquetFile, named: dict[str, Place], path: StrPath, spec: TableSpec, say: Say
) -> tuple[list[str], int]:
    """The text columns to read as dictionaries, and the rows of a chunk. Text that is too large leaves `named`."""
    schema, rows, groups = file.schema_arrow, file.metadata.num_rows, _groups(file)
    text = {header: place[0] for header, place in named.items() if is_text(schema.field(place[0]).type)}
    large = sum(group.total_byte_size for group in groups) > _limits.SPARE_TEXT
    long_groups = any(group.num_rows > 16 * _CHUNK_ROWS for group in groups)
    repeated, step = [], _CHUNK_ROWS
    for header, name in text.items():
        cells = _first_cells(path, name)
        coded = pa.types.is_dictionary(cells.type)
        each = (cells.dictionary.take(pc.unique(cells.indices)) if coded else cells).nbytes / max(
            1, len(cells)
        )
        if (
            not spec.needs(header)
            and each > _LONG_TEXT
            and each * rows > _limits.SPARE_TEXT
            and (large or not coded)
        ):
            say(_limits.too_much_text(header))
            del named[header]
        elif not coded:
            _limits.check_unpacked(path, rows, int(each * rows))
            step = _CHUNK_ROWS // 128
        # Text is read as a dictionary, or one long value repeated in every row would be copied for each.
        # A dictionary lasts for a row group, though, and one of millions of ids costs more than it saves.
        elif not (large and long_groups) or 2 * len(pc.unique(cells.indices)) <= len(cells):
            repeated.append(name)
    return repeated, step


def parquet_chunks(path: StrPath, spec: TableSpec, say: Say) -> Iterator[Chunk]:
    with parquet_file(path) as file:
        rows, named = file.metadata.num_rows, wanted_columns(file.schema_arrow, spec, path, say)
        check_parquet(file, path, len(named))
        repeated, step = _plan_text(file, named, path, spec, say)
    wanted = [".".join(place) for place in named.values()]
    with parquet_file(path, read_dictionary=repeated, **_STREAMED) as file:
        done = 0
        yield Chunk(np.arange(0), {header: pa.nulls(0) for header in named})
        for batch in file.iter_batches(step, columns=wanted, use_threads=False):
            columns = {header: reach(batch[name], inner) for header, (name, *inner) in named.items()}
            yield checked_chunk(done, len(batch), columns, path)
            done += len(batch)
        if wanted and done != rows:
            raise InputError(f"{path} declares {rows:,} rows but holds {done:,}. Write it again.")


def repeated_text(path: StrPath, file: pq.ParquetFile) -> list[str]:
    """The text columns that would not fit if every row had its own copy of a repeated value."""
    found = []
    for name in (field.name for field in file.schema_arrow if is_text(field.type)):
        cells = _first_cells(path, name)
        if pa.types.is_dictionary(cells.type) and len(cells):
            size = decoded_size(cells)
            too_much = size / len(cells) * file.metadata.num_rows > _limits.SPARE_TEXT
            found += [name] if too_much and size > 4 * cells.nbytes else []
    return found


def _first_cells(path: StrPath, name: str) -> pa.Array:
    """The start of a text column: as a dictionary, or a few plain cells if its encoding cannot be read so."""

    def first(count: int, **options: Any) -> pa.Array:
        with parquet_file(path, **options, **_STREAMED) as file:
            batch = next(file.iter_batches(count, columns=[name], use_threads=False), None)
            cells = pa.array([], pa.string()) if batch is None else batch[name]
            cells.validate(full=True)
            return cells

    try:
        return first(1024, read_dictionary=[name])
    except InputError:
        return first(16)
