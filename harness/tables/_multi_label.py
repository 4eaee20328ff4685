"""Tables of items with several outputs: a multi-label model's probabilities, or a row for each field of a document."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note
from harness._types import Floats
from harness.tables._classes import probability_headers
from harness.tables._config import Later, TableConfig, columns_of, spec_of
from harness.tables._frame import Table
from harness.tables._join import join_labels, predictions_spec
from harness.tables._labels import as_text, members
from harness.tables._lists import holds_lists, unpacked
from harness.tables._mapping import mapped
from harness.tables._names import set_aside
from harness.tables._numpy import ARRAY
from harness.tables._one_row import in_order, lacking, recalled_headers
from harness.tables._reading import Reading
from harness.tables._spec import Say, TableSpec, wildcard
from harness.trace._arrays import as_matrix
from harness.trace._items import MULTI_LABEL
from harness.trace._multi_label import output_ids, outputs, recipe_of, truth_of
from harness.trace._probabilities import Recipe
from harness.trace._trace import Trace
from harness.trace._values import as_text as names_of
from harness.trace._values import texts

# What the trace works out for each output, so that a table's own columns of these names are set aside.
_MADE = ("group", "parent", "prediction", "confidence", "success", "margin", "entropy", "field")
_DOCUMENTS = Recipe([], [])


def multi_label_trace(
    table: Table, config: TableConfig, plain: Callable[[Table, TableConfig], Trace]
) -> Trace:
    """The trace with a row for each output. `plain` reads a table that has such rows already."""
    kept = config.reading if isinstance(config, Later) else None
    earlier = kept.multi_label if kept else None
    if kept and not earlier:
        raise InputError(
            f"The certificate is not for multi-label items. Leave out {Key('domain.multi_label', True)}.",
            kind="not_multi_label",
        )
    if list(table.frame) == [ARRAY]:
        table = table._replace(frame=table.frame.set_axis(["probabilities"], axis=1))
        config = config if earlier else replace(config, probabilities="probabilities")
    if config.probabilities is not None:
        return _from_probabilities(table, config, earlier)
    if not earlier or not earlier.classes:
        return _documents(plain(table, config), later=bool(earlier))
    if {"group", "confidence", "field"} <= {*table.frame} or not recalled_headers(list(table.frame), earlier):
        if not {"group", "confidence"} <= {*table.frame}:
            raise lacking(earlier)
        trace = plain(table, TableConfig(confidence_scale="as_is"))
        return replace(trace, provenance={**trace.provenance, **earlier.provenance(MULTI_LABEL)})
    return _from_probabilities(table, config, earlier)


def _documents(trace: Trace, later: bool) -> Trace:
    """Rows whose group is a field, and whose cluster, or else whose id, is the document."""
    frame, reading = trace.frame, Reading.of(trace.provenance)
    named = [name for name in ("cluster", "id") if name in frame]
    if not later and (not named or reading.predicted_group or reading.grouping == "one"):
        raise InputError(
            f"{Key('domain.multi_label', True)} needs each label's probability, named with "
            f"{Key('domain.probabilities')}. For documents, give a row for each field instead: name the column of "
            f"the field with {Key('domain.group')}, and that of the document with {Key('domain.cluster')}.",
            kind="no_items",
        )
    if named:
        frame = frame.assign(cluster=frame[named[0]])
    if named and ("id" not in frame or named == ["id"] or not frame["id"].is_unique):
        frame["id"] = output_ids(names_of(frame["cluster"]), names_of(frame["group"])).array
    return replace(trace, frame=frame, provenance={**trace.provenance, **_DOCUMENTS.provenance(MULTI_LABEL)})


def _from_probabilities(table: Table, config: TableConfig, earlier: Recipe | None) -> Trace:
    notes: list[Note] = []
    spec = spec_of(config)
    for name in (name for name in _MADE if columns_of(config).get(name)):
        raise InputError(
            f"{Key(f'domain.{name}')} does not work with a multi-label model, whose outputs each get their own "
            f"{name}. Leave it out.",
            kind="not_multi_label",
        )
    pattern = spec.columns.get("label", "")
    if "*" in pattern and config.labels_path:
        raise InputError(
            f"With {Key('domain.labels_path')}, multi-label labels must be in one column, as lists. Or put their "
            "columns beside the probabilities.",
            kind="not_multi_label",
        )
    items = _items(table, config, spec, notes.append)
    matrix, recipe = _probabilities(items, config, spec, earlier)
    truth = _truth(items, pattern, recipe, asked=not earlier or bool(config.label))
    for name in _MADE:
        set_aside(items, name)
    trace = Trace(**outputs(items, matrix, truth, recipe))
    reading = Reading(dict(spec.columns), scale="as_is", rows=spec.rows, multi_label=recipe)
    said = f"{len(items):,} items with {len(recipe.classes):,} labels make {matrix.size:,} outputs."
    return replace(trace, provenance=reading.provenance(), notes=(*notes, Note("outputs", said)))


def _items(table: Table, config: TableConfig, spec: TableSpec, say: Say) -> pd.DataFrame:
    """The table with the trace's names for the id, the role and the label."""
    own = {name: header for name, header in spec.columns.items() if "*" not in header}
    own |= {"label": ""} if "label" in spec.columns and "label" not in own else {}
    plain = replace(spec, columns=own | {"confidence": "", "success": ""})
    items = mapped(table, predictions_spec(plain) if config.labels_path else plain, say).frame
    if config.labels_path:
        join_labels(items, list(map(str, table.frame)), config, spec, say)
    if "cluster" in items:
        raise InputError(
            "Clusters of multi-label items do not work: each item is taken as a draw of its own. Keep one random "
            f"item of each cluster. Then, or if items were sampled one by one, pass {Key('domain.cluster', '')}.",
            kind="not_multi_label",
        )
    return items


def _probabilities(
    items: pd.DataFrame, config: TableConfig, spec: TableSpec, earlier: Recipe | None
) -> tuple[np.ndarray, Recipe]:
    """Items by labels, in the recipe's order. Their columns leave `items`."""
    names: list[str] = []
    if earlier and config.probabilities is None:
        headers = recalled_headers(list(items), earlier)
    else:
        headers, names = probability_headers(items, spec)
    cells = [items.pop(header) for header in headers]
    columns = [str(header).removesuffix("_in_file") for header in headers]
    if len(cells) == 1 and holds_lists(cells[0]):
        matrix, names = unpacked(cells[0])
    else:
        matrix, names = as_matrix(pd.concat(cells, axis=1)), names or (columns if not earlier else [])
    if not earlier or config.classes is not None:
        recipe, order = recipe_of(
            columns, names, config.classes, matrix, config.logits or bool(earlier and earlier.logits)
        )
        return matrix[:, order], recipe
    if matrix.shape[1] != len(earlier.classes):
        raise InputError(
            f"The certificate was made for {len(earlier.classes):,} labels, and these items have "
            f"{matrix.shape[1]:,} probabilities each. Give a row for each item and a column for each label.",
            kind="other_classes",
        )
    if matrix.shape[1] > 1:
        matrix = matrix[:, in_order(earlier, columns, names, matrix.shape[1])]
    return matrix, replace(earlier, logits=earlier.logits or config.logits)


def _truth(items: pd.DataFrame, pattern: str, recipe: Recipe, asked: bool) -> Floats | None:
    """Items by labels, if the table has labels. Their columns leave `items`."""
    labels: Any
    if "*" in pattern:
        found = {header: match[1] for header in items if (match := wildcard(pattern).fullmatch(str(header)))}
        if not found and asked:
            raise InputError(
                f"No column fits {Key('domain.label')}, which is {shown(pattern)}.", kind="no_label"
            )
        labels = pd.DataFrame({name: items.pop(header) for header, name in found.items()}) if found else None
    elif "label" in items:
        codes, names = texts(as_text(items.pop("label")))
        distinct = [name if (own := members(name)) is None else own for name in names]
        labels = [None if code < 0 else distinct[code] for code in codes.tolist()]
    else:
        labels = None
    return None if labels is None else truth_of(labels, recipe.classes, items.index)
