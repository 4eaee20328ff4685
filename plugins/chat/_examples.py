"""The user's table: one row for each request, with every cell that is used kept as it was typed."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from harness.plugin import TEXT, InputError, Note, TableSpec, encodable, read_table, shown, unknown
from harness_plugins.chat._config import ChatConfig

_T = TypeVar("_T")


class Examples:
    """`frame` is indexed by the row numbers that a person sees in the file."""

    def __init__(self, config: ChatConfig) -> None:
        self._config, self.path = config, str(config.path)
        spec = TableSpec(
            raw=True, encoding=config.encoding, sheet=config.sheet, split=config.split, subset=config.subset
        )
        self.notes: list[Note] = []
        frame = read_table(self.path, spec, self.notes.append)
        if not len(frame):
            raise InputError(f"{self.path} has no rows. Give it a header, and a row for each request.")
        # Parquet fills in a null for each key that only other rows have. The judge of JSON compares nulls too.
        for name in _parquet_records(self.path) if config.judge != "json" else ():
            frame[name] = frame[name].map(_without_nulls, na_action="ignore")
        if re.search(r"\.(jsonl?|ndjson)(\.gz)?$", self.path, re.IGNORECASE):
            frame = _with_inner_fields(frame)
        # Not the first rows, since files are often sorted.
        self.frame = frame.iloc[sampled(len(frame), config)]
        if len(self.frame) < len(frame):
            text = f"Took a random {len(self.frame):,} of the file's {len(frame):,} rows."
            self.notes.append(Note("rows_sampled", text))

    def find(self, header: str) -> str | None:
        """The column with this header, or the only one that differs from it in case and spacing."""
        alike = [name for name in self.frame if folded(name) == folded(header)]
        return header if header in self.frame else alike[0] if len(alike) == 1 else None

    def column_for(self, key: str, *usual: str) -> str | None:
        """The column that `domain.<key>` names or, if that is unset, the first with a usual name."""
        header = getattr(self._config, key)
        if header is None:
            return next(filter(None, map(self.find, usual or (key,))), None)
        if header and self.find(header) is None:
            raise unknown(f"column for domain.{key}:", header, self.frame.columns)
        return self.find(header) if header else None

    def texts(self, name: str) -> list[str | None]:
        """A column's cells as typed, with None for a blank one."""
        return [None if pd.isna(cell) or not str(cell).strip() else str(cell) for cell in self.frame[name]]

    def passed_on(self, name: str) -> pd.Series:
        """A column for the trace. One of numbers can serve as a signal."""
        with suppress(ValueError, TypeError):
            return pd.to_numeric(self.frame[name].astype(object))
        return self.frame[name]

    def filled(self, name: str) -> list[str]:
        def present(cell: str | None) -> str:
            if cell is None:
                raise InputError(f"{shown(name)} is empty. Fill it in, or delete the row.")
            return cell

        return self.each(present, self.texts(name))

    def each(self, read: Callable[..., _T], *columns: Sequence[object]) -> list[_T]:
        """`read` of each row's cells. A refusal gets the row's number."""
        values = []
        for row, *cells in zip(self.frame.index, *columns, strict=True):
            try:
                values.append(read(*cells))
            except InputError as error:
                raise InputError(f"{self.path}, row {row}: {error}", kind="bad_row") from None
        return values


def sampled(count: int, config: ChatConfig) -> np.ndarray:
    """The positions that `domain.limit` keeps. A higher limit keeps them too, so their answers stay cached."""
    return np.sort(np.random.default_rng(config.seed).permutation(count)[: config.limit])


def folded(header: str) -> str:
    return re.sub(r"(?<=[^_])[\s_-]", "", header.strip().casefold())


def _with_inner_fields(frame: pd.DataFrame) -> pd.DataFrame:
    """Each plain value inside a column of records is a column too, under a name such as `meta.topic`."""
    columns: defaultdict[str, dict[Hashable, str]] = defaultdict(dict)
    for name, cells in frame.items():
        for row, cell in cells[cells.astype(TEXT).str.startswith('{"', na=False)].items():
            with suppress(ValueError, RecursionError):
                for path, text in _inner_fields(str(name), json.loads(cell, parse_int=str, parse_float=str)):
                    columns[encodable(path)][row] = encodable(text)
    inner = pd.DataFrame({name: cells for name, cells in columns.items() if name not in frame}, frame.index)
    return pd.concat([frame, inner.astype(TEXT)], axis=1)


def _inner_fields(path: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _inner_fields(f"{path}.{key}", item)
    elif isinstance(value, str | bool):
        yield path, value if isinstance(value, str) else json.dumps(value)


def _parquet_records(path: str) -> list[str]:
    if not path.lower().endswith(".parquet") or not os.path.isfile(path := os.path.expanduser(path)):
        return []
    return [column.name.strip() for column in pq.read_schema(path) if pa.types.is_nested(column.type)]


def _without_nulls(cell: str) -> str:
    value = json.loads(cell, object_pairs_hook=lambda pairs: {key: x for key, x in pairs if x is not None})
    return json.dumps(value, ensure_ascii=False)
