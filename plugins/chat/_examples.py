"""The user's table: one row for each request, with every cell that is used kept as it was typed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note, TableSpec, read_table, shown, unknown
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._nested import nested_columns

_T = TypeVar("_T")


class Examples:
    """`frame` is indexed by the row numbers that a person sees in the file."""

    def __init__(self, config: ChatConfig) -> None:
        self._config, self.path = config, str(config.path)
        nested = nested_columns(self.path, keep_nulls=config.judge == "json")
        self._spec = TableSpec(
            # As a table's label, a column of lists would be refused.
            columns={"label": ""} if "label" in map(_folded, nested) else {},
            encoding=config.encoding,
            confidence_scale="as_is",
            sheet=config.sheet,
            split=config.split,
            subset=config.subset,
        )
        self.notes: list[Any] = []
        self.frame = frame = read_table(self.path, self._spec, self.notes.append)
        if not len(frame):
            raise InputError(f"{self.path} has no rows. Give it a header, and a row for each request.")
        if nested and all(len(cells) == len(frame) for cells in nested.values()):
            self.notes = [note for note in self.notes if not note.startswith("Columns of lists")]
            replaced = {*map(_folded, nested), *(_folded(f"{name}_in_file") for name in nested)}
            self.frame = frame = frame[[name for name in frame if _folded(name) not in replaced]].copy()
            for name, cells in nested.items():
                frame[name] = pd.array(cells, dtype="str")
        # Not the first rows, since files are often sorted.
        self.frame = frame.iloc[sampled(len(frame), config)]
        if len(self.frame) < len(frame):
            text = f"Took a random {len(self.frame):,} of the file's {len(frame):,} rows."
            self.notes.append(Note("rows_sampled", text))

    def find(self, header: str) -> str | None:
        """The column with this header, or the only one that differs from it in case and spacing."""
        alike = [name for name in self.frame if _folded(name) == _folded(header)]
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
        cells = self.frame[name]
        if not isinstance(cells.dtype, pd.StringDtype | pd.CategoricalDtype) and cells.notna().any():
            # Read as numbers, 007 became 7 and 50% became 0.5. A prediction is never read so.
            again = read_table(
                self.path,
                replace(self._spec, columns={**self._spec.columns, "prediction": name}),
                lambda _: None,
            )
            cells = again["prediction"].loc[cells.index]
        return [None if pd.isna(cell) or not str(cell).strip() else str(cell) for cell in cells]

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
                raise InputError(f"{self.path}, row {row}: {error}") from None
        return values


def sampled(count: int, config: ChatConfig) -> np.ndarray:
    """The positions that `domain.limit` keeps. A higher limit keeps them too, so their answers stay cached."""
    return np.sort(np.random.default_rng(config.seed).permutation(count)[: config.limit])


def _folded(header: str) -> str:
    return re.sub(r"(?<=[^_])[\s_-]", "", header.strip().casefold())
