"""Several models' tables, joined item by item. An item that a model has no row for is a failed call."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._notes import Note
from harness._types import Floats, Ints
from harness.cascades._models import Model
from harness.cascades._outputs import Outputs
from harness.tables._outcomes import outcomes as compared
from harness.tables._reading import NO_PREDICTION, ONE_GROUP
from harness.trace._columns import column
from harness.trace._identity import refuse_repeated_ids
from harness.trace._sampling import refuse_campaign_rows
from harness.trace._trace import Trace
from harness.trace._values import as_text, numbers, outcomes, text, texts


def by_model(outputs: Any, read: Callable[[str | None, Any], Trace]) -> dict[str, Trace]:
    """Each model's trace, from a table a model or from one with a `model` column.

    `read` is given a model's name and its table, or None and the table of them all.
    """
    if is_table_a_model(outputs):
        names = [text(name) for name in outputs]
        if None in names or len(set(names)) < len(names):
            raise InputError("Give each model a name of its own.", kind="model_names")
        tables = dict(zip(map(str, names), outputs.values(), strict=True))
    else:
        whole = read(None, outputs)
        try:
            cells = column(whole.frame, "model")
        except InputError:
            raise InputError(
                "A cascade needs a table for each model, or one table whose column 'model' says whose output "
                "each row is. This table has no such column.",
                kind="no_model_column",
            ) from None
        codes, found = texts(cells)
        if (codes < 0).any():
            raise InputError(
                f"Row {cells.index[codes.argmin()]}: model is empty. Name it.", kind="model_names"
            )
        tables = {name: replace(whole, frame=whole.frame[codes == at]) for at, name in enumerate(found)}
    traces = {}
    for name, table in tables.items():
        with of_model(name):
            traces[name] = Trace(pd.DataFrame()) if _is_empty(table) else read(name, in_run(table))
    return traces


def in_run(table: Any) -> Any:
    """The folder of a `task=trace` run stands for its trace."""
    saved = os.path.join(table, "trace.parquet") if isinstance(table, str | os.PathLike) else None
    return saved if saved and os.path.isfile(saved) else table


def is_table_a_model(outputs: Any) -> bool:
    """A dict of columns is one table, and has a `model` among them."""
    return isinstance(outputs, Mapping) and not ("model" in outputs and outputs.keys() & {"id", "prediction"})


@dataclass(frozen=True, eq=False)
class Joined:
    """`rows` has, for each model, the position of each item in its table, or -1."""

    ids: pd.Index
    traces: Mapping[str, Trace]
    rows: Mapping[str, Ints]
    _shared: dict[str, pd.Series | None] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, traces: Mapping[str, Trace]) -> "Joined":
        """The items of any table, in the order in which they first appear."""
        frames = {name: trace.frame for name, trace in traces.items() if len(trace.frame)}
        if not frames:
            raise InputError(
                "No model has any output. Give a row for each item and model.", kind="no_outputs"
            )
        if any(trace.provenance.get("partial") for trace in traces.values()):
            raise InputError("A trace is one shard of a run. Finish the other shards first.", kind="shard")
        if any("multi_label" in trace.provenance for trace in traces.values()):
            raise InputError("A cascade does not take multi-label outputs yet.", kind="not_with_cascade")
        if not all("id" in frame for frame in frames.values()):
            ids = _shared_index(frames)
            return cls(
                ids,
                traces,
                {name: np.arange(len(ids)) if name in frames else np.full(len(ids), -1) for name in traces},
            )
        for name, frame in frames.items():
            with of_model(name):
                refuse_repeated_ids(column(frame, "id"))
        given = pd.concat([frame["id"].astype(object) for frame in frames.values()])
        codes, distinct = texts(given)
        rows, start = {name: np.full(len(distinct), -1) for name in traces}, 0
        for name, frame in frames.items():
            rows[name][codes[start : start + len(frame)]] = np.arange(len(frame))
            start += len(frame)
        ids = pd.Index(given.iloc[np.unique(codes, return_index=True)[1]].tolist(), name="id")
        return cls(ids, traces, rows)

    def sorted(self) -> "Joined":
        """In an order that depends on no table's own, so that the same outputs give the same cascade."""
        if self.ids.name != "id":
            return self
        return self.take(as_text(self.ids.to_series()).argsort().to_numpy())

    def take(self, items: Ints) -> "Joined":
        return Joined(self.ids[items], self.traces, {name: at[items] for name, at in self.rows.items()})

    def cells(self, model: str, name: str) -> pd.Series:
        """A model's column, item by item; empty where it has no row or no such column."""
        frame, rows, values = self.traces[model].frame, self.rows[model], np.full(len(self.ids), None)
        if name in frame:
            values[rows >= 0] = frame[name].iloc[rows[rows >= 0]].to_numpy(dtype=object)
        return pd.Series(values, self.ids, object, name)

    def shared(self, name: str) -> pd.Series | None:
        """A column that belongs to the item, from whichever tables give it. They may not disagree."""
        if name not in self._shared:
            self._shared[name] = self._merged(name)
        return self._shared[name]

    def _merged(self, name: str) -> pd.Series | None:
        models = [model for model, trace in self.traces.items() if name in trace.frame]
        if not models:
            return None
        given = [self.cells(model, name) for model in models]
        codes, names = texts(pd.concat(given).map(_hashable))
        codes = codes.reshape(len(models), -1)
        code = codes.max(axis=0)
        if (clash := (codes >= 0) & (codes != code)).any():
            at, item = np.argwhere(clash)[0]
            raise InputError(
                f"Item {shown(self.ids[item])} has the {name} {shown(names[codes[at, item]])} beside "
                f"{shown(models[at])}, and {shown(names[code[item]])} beside {shown(models[codes[:, item].argmax()])}. "
                f"An item has one {name}: correct it, or check that the ids name the same items.",
                kind="items_differ",
            )
        return pd.Series(np.array(given)[codes.argmax(axis=0), np.arange(code.size)], self.ids, object, name)

    def outputs(self, models: Sequence[Model], say: Callable[[Note], None] | None = None) -> Outputs:
        """The arrays that a policy reads. With `say`, which takes notes on the labels, the outcomes too."""
        group, groups = self._coded([(each, "group") for each in models])
        answer, answers = self._coded([(each, each.answer or "") for each in models])
        failed = (group < 0) | ((answer < 0) & [bool(each.answer) for each in models])
        failed |= group == (groups.index(NO_PREDICTION) if NO_PREDICTION in groups else -1)
        failed |= np.column_stack([self._numbers(each, each.unfinished, False) == 1 for each in models])
        if not all(each.grouped for each in models):
            group, groups = np.zeros_like(group), [ONE_GROUP]
        price = [
            np.append(x.price.each(self.traces[x.name].frame), x.price.usual)[self.rows[x.name]]
            for x in models
        ]
        return Outputs(
            [each.name for each in models],
            groups,
            answers,
            np.where(failed, -1, group),
            np.where(failed, -1, answer),
            [{name: self._numbers(each, name, True) for name in each.signals} for each in models],
            np.column_stack(price),
            self._success(models, failed, say) if say else np.full(failed.shape, np.nan),
        )

    def _coded(self, columns: Sequence[tuple[Model, str]]) -> tuple[Ints, list[str]]:
        """Each model's column as codes into one list of names."""
        position: dict[str, int] = {}
        coded = []
        for model, name in columns:
            frame = self.traces[model.name].frame
            with of_model(model.name):
                codes, names = (
                    texts(column(frame, name)) if name and len(frame) else (np.full(len(frame), -1), [])
                )
            recode = np.array([*(position.setdefault(each, len(position)) for each in names), -1])
            coded.append(np.append(recode[codes], -1)[self.rows[model.name]])
        names = sorted(position)
        recode = np.append(np.argsort([position[name] for name in names]), -1).astype(int)
        return recode[np.column_stack(coded)], names

    def _numbers(self, model: Model, name: str, needed: bool) -> Floats:
        frame = self.traces[model.name].frame
        with of_model(model.name):
            there = len(frame) and (needed or name in frame)
            values = numbers(column(frame, name)) if there else np.full(len(frame), np.nan)
        return np.append(values, np.nan)[self.rows[model.name]]

    def _success(self, models: Sequence[Model], failed: np.ndarray, say: Callable[[Note], None]) -> Floats:
        """A model's own verdict, or else whether its answer is the item's label. A failed call is never right."""
        label, columns = self.shared("label"), []
        for at, model in enumerate(models):
            with of_model(model.name):
                refuse_campaign_rows(self.traces[model.name].frame)
                success = outcomes(self.cells(model.name, "success"))
                wanted = np.isnan(success) & ~failed[:, at]
                if label is not None and model.answer and wanted.any():
                    given = self.cells(model.name, model.answer)[wanted].map(_hashable)
                    success[wanted] = compared(given, label[wanted], "Its table", say)
            columns.append(success)
        table = np.column_stack(columns)
        judged = (~np.isnan(table) & (~failed | failed.all(axis=1, keepdims=True))).any(axis=1)
        judged |= label is not None and label.notna().to_numpy()
        return np.where(failed, np.where(judged, 0.0, np.nan)[:, None], table)


def _shared_index(frames: Mapping[str, pd.DataFrame]) -> pd.Index:
    """With no ids, the tables must list the same items in the same order."""
    first, *others = frames.values()
    shuffled = any(
        not other.index.equals(first.index) and other.index.sort_values().equals(first.index.sort_values())
        for other in others
    )
    if (
        shuffled
        or any(len(other) != len(first) for other in others)
        or any("id" in x for x in frames.values())
    ):
        lacking = next(name for name, frame in frames.items() if "id" not in frame)
        raise InputError(
            f"The outputs of {shown(lacking)} have no id, and the tables do not plainly hold the same items in the "
            "same order. Give every row the id of its item.",
            kind="no_ids",
        )
    return first.index.rename(None)


def _is_empty(table: Any) -> bool:
    return table is None or (isinstance(table, pd.DataFrame | list) and not len(table))


def _hashable(cell: Any) -> Any:
    return str(list(cell)) if isinstance(cell, list | np.ndarray) else cell


@contextmanager
def of_model(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"In the outputs of {shown(name)}: {error}",)
        raise
