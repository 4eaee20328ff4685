"""Columns that have Arrow's types, and Hugging Face datasets."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harness._errors import InputError, require, shown, unknown
from harness._files import StrPath
from harness._keys import Key
from harness._notes import Note
from harness.tables import _limits
from harness.tables._columns import is_number_list
from harness.tables._spec import LIKE_PROBABILITIES, Chunk, Say, TableSpec, distinct_headers, wildcard

HUB = "hf://"
_CHUNK_ROWS = 16_384

# A column, and the fields that lead into its records.
Place = tuple[str, ...]


def is_saved_dataset(path: Path) -> bool:
    return (path / "state.json").is_file() or (path / "dataset_dict.json").is_file()


def dataset_chunks(path: StrPath, spec: TableSpec, say: Say) -> Iterator[Chunk]:
    """A folder written by `save_to_disk`, or `hf://owner/name` on the hub."""
    require("datasets")
    import datasets

    dataset = _load(datasets, str(path), spec)
    _limits.check_shape(path, len(dataset), len(dataset.column_names))
    named = wanted_columns(dataset.features.arrow_schema, spec, path, say)
    classes = class_labels(dataset.features, spec)
    done = 0
    yield Chunk(np.arange(0), {header: pa.nulls(0) for header in named})
    tops = list(dict.fromkeys(place[0] for place in named.values()))
    for batch in dataset.select_columns(tops).with_format("arrow").iter(_CHUNK_ROWS):
        columns = {}
        for header, (name, *inner) in named.items():
            cells = reach(batch[name].combine_chunks(), inner)
            columns[header] = label_names(cells, classes[name]) if name in classes else cells
        yield checked_chunk(done, len(batch), columns, path)
        done += len(batch)


def class_labels(features: Any, spec: TableSpec) -> dict[str, pa.Array]:
    """What each number stands for, in each ClassLabel column of a dataset."""
    classes = {
        name: pa.array(feature.names, pa.string())
        for name, feature in features.items()
        if hasattr(feature, "int2str")
    }
    # Labels must stay numbers to be compared with predictions that are plain class numbers.
    if any(
        "prediction" in spec.names_of(field.name) and field.name not in classes and _is_number(field.type)
        for field in features.arrow_schema
    ):
        numbers = [name for name in classes if "label" in spec.names_of(name)]
        classes |= {name: pa.array(map(str, range(len(classes[name])))) for name in numbers}
    return classes


def label_names(cells: pa.Array, names: pa.Array) -> pa.Array:
    # A ClassLabel of -1 means that there is no label.
    return names.take(pc.if_else(pc.less(cells, 0), None, cells))


def _load(datasets: Any, path: str, spec: TableSpec) -> Any:
    try:
        if path.startswith(HUB):
            name = path.removeprefix(HUB).removeprefix("datasets/")
            dataset = datasets.load_dataset(name, spec.subset, split=spec.split)
        else:
            dataset = datasets.load_from_disk(path)
    except Exception as error:  # The library has no common base for network, lookup and format errors.
        raise InputError(
            f"Cannot load the dataset {path}: {shown(error, 400)}. "
            f"Check its name, {Key('domain.subset')} and {Key('domain.split')}, and for the hub the network and "
            "your login."
        ) from None
    if not isinstance(dataset, dict):
        return dataset
    if spec.split is None and len(dataset) != 1:
        raise InputError(
            f"{path} has the splits {', '.join(map(shown, dataset))}. Choose one with {Key('domain.split', 'NAME')}.",
            kind="which_split",
        )
    if spec.split is not None and spec.split not in dataset:
        raise unknown("split", spec.split, dataset)
    return dataset[spec.split or next(iter(dataset))]


def wanted_columns(schema: pa.Schema, spec: TableSpec, path: StrPath, say: Say) -> dict[str, Place]:
    """Where the cells of each header are. Lists, records and bytes are read only as far as the trace may use them."""
    headers = distinct_headers(schema.names, spec, path)
    if len(set(schema.names)) < len(schema):
        raise InputError(f"{path} has two columns of one name. Rename one of them.")
    named: dict[str, Place] = {}
    left_out: list[str] = []
    room = 0 if spec.raw is True else _limits.UNASKED_PATHS
    for header, field in zip(headers, schema, strict=True):
        if _is_plain(field.type) or (is_number_list(field.type) and LIKE_PROBABILITIES.search(header)):
            named[header] = (field.name,)
            continue
        inner = {".".join(place): place for place in _inside(field, (), spec)}
        # A path through a list is followed later, in the column as a whole.
        onward = any(_goes_beyond(each, header, inner) for each in spec.paths)
        wanted = spec.needs(header) and not (spec.raw is True and not pa.types.is_nested(field.type))
        if onward or (wanted and (spec.is_raw(header) or not inner)):
            named[header] = (field.name,)
        else:
            # Any nested number may be named as a signal, which a reader is not told of.
            unasked = list(islice(_numbers_in(field, ()), room))
            inner, room = inner | {".".join(place): place for place in unasked}, room - len(unasked)
            left_out += [] if inner else [shown(header)]
        named |= {name: place for name, place in inner.items() if name not in headers}
    if left_out:
        said = f"Columns of lists, records or bytes were not read: {', '.join(left_out[:20])}."
        say(Note("columns_left_out", said))
    return named


def _is_plain(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return not (pa.types.is_nested(kind) or "binary" in str(kind) or isinstance(kind, pa.BaseExtensionType))


def _goes_beyond(path: str, header: str, reached: Collection[str]) -> bool:
    """Whether a dotted path starts in this column and ends at none of the fields that were reached."""
    ends = any(map(wildcard(path).fullmatch, reached)) if "*" in path else path in reached
    return path.startswith(f"{header}.") and not ends


def _inside(field: pa.Field, above: Place, spec: TableSpec) -> Iterator[Place]:
    """The fields inside a column of records that the trace is made from."""
    place = (*above, field.name)
    if (
        above
        and spec.raw is not True
        and spec.needs(".".join(place))
        and (".".join(place) in spec.paths or not pa.types.is_struct(field.type))
    ):
        yield place
    elif pa.types.is_struct(field.type):
        for inner in field.type:
            yield from _inside(inner, place, spec)


def _numbers_in(field: pa.Field, above: Place) -> Iterator[Place]:
    if pa.types.is_struct(field.type):
        for inner in field.type:
            yield from _numbers_in(inner, (*above, field.name))
    elif _is_number(field.type) or pa.types.is_boolean(field.type):
        yield (*above, field.name)


def reach(cells: pa.Array, inner: Sequence[str]) -> pa.Array:
    return pc.struct_field(cells, list(inner)) if inner else cells


def checked_chunk(done: int, count: int, columns: dict[str, pa.Array], path: StrPath) -> Chunk:
    for header, cells in columns.items():
        cells.validate(full=True)
        values = cells.dictionary if pa.types.is_dictionary(cells.type) else cells
        if is_text(values.type) and values.nbytes > _limits.MAX_RECORD:
            longest = pc.max(pc.binary_length(values.cast(pa.large_string()))).as_py() or 0
            if longest > _limits.MAX_RECORD:
                raise _limits.record_too_large(path, f"column {shown(header)}")
    return Chunk(np.arange(done + 1, done + count + 1), columns)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))
