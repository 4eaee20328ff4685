"""The rows that labellers may be asked about, and how a sheet shows them.

Spreadsheets turn the id 007 into 7 and long numbers into 1.2E+17, so each row also carries a key that they leave
alone. It says whose row this is, and which.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from harness._files import json_digest
from harness._pandas import TEXT
from harness._types import Ints
from harness.tables._outcomes import spellings
from harness.tables._reading import Reading
from harness.tables._spec import NAMES
from harness.trace._identity import encoded, id_text, row_keys
from harness.trace._probabilities import SIGNALS, Recipe
from harness.trace._values import as_text, header_key, numbers, texts

KEY, OUTPUT_KEY = "row_key", "output_key"
_OUTPUTS = ("output", "response", "completion", "reply", "answer", "prediction")
_BOOKKEEPING = ("status", "finish_reason", "unfinished")
# With more probabilities than this, they would push the input and the output off the labeller's screen.
_FEW_CLASSES = 5
# Rows that are looked at to tell what kind of column each is.
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Items:
    """The rows that a campaign or a monitor may ask about.

    Attributes:
        owner: Tells this campaign or monitor from any other.
        frame: An `id` for each row, and what the labeller should see.
        numbers: A number for each row, which it keeps for good. By default, its position.
        provenance: That of the trace which the rows came from, for its headers.
        signals: The columns that hold the model's signals.
        kind: What messages call the owner.
    """

    owner: str
    frame: pd.DataFrame
    numbers: Ints | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    signals: Sequence[str] = ()
    kind: str = "campaign"

    @cached_property
    def ids(self) -> pa.Array:
        return id_text(self.frame["id"])

    def numbers_at(self, positions: Ints) -> Ints:
        return positions if self.numbers is None else np.asarray(self.numbers)[positions]

    def positions_of(self, numbers: Collection[int] | Ints) -> Ints:
        """Where each number is in `frame`, or -1."""
        wanted = np.fromiter(numbers, dtype=np.int64)
        if self.numbers is None:
            return np.where(wanted < len(self.frame), wanted, -1)
        return pd.Index(self.numbers).get_indexer(wanted)

    def id_of(self, number: int) -> str:
        return self.ids[int(self.positions_of([number])[0])].as_py()

    def key(self, number: int, settling: bool = False) -> str:
        """A row that goes out again to settle a disagreement has another key, so that its answer is known as such."""
        return f"k{number}x{json_digest([self.owner, number])[:6]}{'s' * settling}"

    def read_key(self, key: str) -> tuple[int, bool] | None:
        """The arguments that `key` was made from; None if this owner did not make it."""
        match = re.fullmatch(r"k(\d{1,18})x\w{6}(s?)", key.strip())
        if match and self.key(int(match[1]), bool(match[2])) == match[0]:
            return int(match[1]), bool(match[2])
        return None

    def output_keys(self, positions: Ints) -> list[str]:
        """A hash of what the model gave on each row, for tables of labels that do not show it."""
        rows = self.frame.iloc[positions]
        columns = (texts(rows[name].astype(TEXT)) for name in ["group", *self.outputs] if name in rows)
        marks = row_keys(
            [encoded(names, codes) for codes, names in columns],
            [numbers(rows[name]) for name in self.signals],
        )
        return [f"m{mark >> 32:08x}" for mark in marks.tolist()]

    @cached_property
    def predicted(self) -> str | None:
        """The column that a true class is compared with. A classifier's groups are its predictions."""
        if "prediction" in self.frame:
            return "prediction"
        return "group" if self.provenance.get("domain") == "classifier" else None

    @cached_property
    def classes(self) -> list[str]:
        """What the model can predict, as far as is known, spelt as classes are compared."""
        if self.predicted is None:
            return []
        recipe = Recipe.of(self.provenance)
        declared = recipe.classes if recipe and recipe.prediction != "unnamed" else ()
        return sorted({*spellings(self.frame[self.predicted])[1], *declared} - {""})

    @cached_property
    def outputs(self) -> list[str]:
        """The columns that are known to hold what the model gave."""
        named = [name for word in _OUTPUTS for name in self.frame if header_key(str(name)) == word]
        return named + ["group"] * (self.predicted == "group")

    @cached_property
    def inputs(self) -> list[str]:
        """The other columns of text that the harness has no use for. They are there for the labeller."""
        used = {*NAMES, *self.signals, *self.outputs, *_BOOKKEEPING, KEY}
        return [
            name
            for name in self.frame
            if str(name).removesuffix("_in_file") not in used and self.frame[name].dtype.kind == "O"
        ]

    @cached_property
    def columns(self) -> dict[Any, Any]:
        """The sheet's headers in order, each with the column of `frame` that it shows.

        The headers are those of the user's own file. The input comes first, then the output, then the rest.
        """
        sample, headers = self.frame[:_SAMPLE], self._own_headers()
        first = ["id", *self.inputs, *self.outputs] if self.outputs else ["id"]
        hidden = self._hidden(sample, headers)
        shown: dict[Any, Any] = {"id": "id"}
        for name in dict.fromkeys([*first, *sample.columns]):
            if name in hidden:
                continue
            header = headers.get(name, name)
            # A second column that reads as one of these would make the filled file ambiguous.
            header = name if header_key(str(header)) in ("id", "success", header_key(KEY)) else header
            if header in shown and not sample[shown[header]].astype(TEXT).equals(sample[name].astype(TEXT)):
                header = name if name not in shown else f"{name} (2)"
            shown.setdefault(header, name)
        return shown

    def sheet(self, numbers: Ints, disputed: Collection[int] = ()) -> pd.DataFrame:
        """These rows as the labeller gets them, with an empty `success` column to fill in."""
        rows = self.frame.iloc[self.positions_of(numbers)]
        sheet = rows[list(self.columns.values())].set_axis(list(self.columns), axis=1)
        sheet.insert(1, "success", "")
        return sheet.assign(**{KEY: [self.key(number, number in disputed) for number in map(int, numbers)]})

    def _own_headers(self) -> dict[str, str]:
        if self.predicted == "group":
            return {"group": "prediction"}
        if "columns" not in self.provenance:
            return {}
        kept = Reading.of(self.provenance).columns.items()
        return {name: header for name, header in kept if header and name in self.frame} | {
            f"{name}_in_file": name for name in NAMES if f"{name}_in_file" in self.frame
        }

    def _hidden(self, sample: pd.DataFrame, headers: Mapping[str, str]) -> set[Any]:
        """What reading the table added and no labeller needs, and a long list of class probabilities."""
        hidden: set[Any] = {KEY, "success"}
        recipe = Recipe.of(self.provenance)
        if recipe and len(recipe.columns) > _FEW_CLASSES:
            hidden |= {f"{name}_in_file" if name in NAMES else name for name in recipe.columns}
        if "columns" not in self.provenance or self.predicted == "group":
            return hidden
        if recipe:
            hidden |= set(SIGNALS) - {"confidence"}
        copied = (
            {"prediction", "group"} <= {*sample.columns}
            and (recipe or "prediction" in headers)
            and "group" not in headers
            and as_text(sample["group"]).tolist() == as_text(sample["prediction"]).tolist()
        )
        return hidden | {"group"} if copied or self.provenance.get("one_group") else hidden


def spelt(cells: pd.Series) -> np.ndarray:
    """Cells as classes and outputs are compared. A blank is the empty text."""
    at, names = spellings(cells.astype(TEXT))
    return names.to_numpy(dtype=object)[at]
