"""The rows to classify: from a table, a Hugging Face data set, or a folder of images."""

import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from harness.plugin import TEXT, InputError, Note, TableSpec, read_table, require, shown, unknown
from harness_plugins.classifier._config import ClassifierConfig
from harness_plugins.inference import hub_dataset

Say = Callable[[Note], None]

_HUB = "hf://"
_JOBS = ("label", "id", "cluster", "role")
# A file's column of one of these names is not what a trace means by it.
_OURS = ("group", "success", "parent", "prediction", "confidence", "margin", "entropy")
_PICTURES = (".bmp", ".gif", ".jpeg", ".jpg", ".png", ".ppm", ".tif", ".tiff", ".webp")
_TABLES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".gz", ".parquet", ".xlsx")


@dataclass(frozen=True, eq=False)
class Data:
    """The rows, under the numbers that a person sees in the file.

    Attributes:
        frame: The file's columns. Those of `label`, `id`, `cluster` and `role` have these names.
        inputs: The names in `frame` of the input and, if there is one, of its pair.
        folder: Where the paths of images start from.
        embedded: The images themselves, where the file holds them and not their paths.
        classes: The names that the data set gives its label's classes, in its order.
    """

    frame: pd.DataFrame
    inputs: list[str]
    folder: Path
    embedded: pa.ChunkedArray | None = None
    classes: Sequence[str] = ()


def read_data(config: ClassifierConfig, reads: str, note: Say) -> Data:
    """`reads` is `text` or `image`, and is also the default name of the input's column."""
    source = os.path.expanduser(str(config.path))
    path = Path(source)
    inputs = {"input": config.input or reads} | ({"pair": config.pair} if config.pair else {})
    if config.pair and reads == "image":
        raise InputError("domain.pair is for a model that reads two texts. Leave it out for images.")
    if config.label and config.label in inputs.values():
        raise InputError(
            "domain.label names the column that the model reads. Give it the true classes.",
            kind="label_is_input",
        )
    if (dataset := _dataset(source, config)) is not None:
        return _from_dataset(dataset, path, inputs, config, note)
    if config.split or config.subset:
        raise InputError(
            f"domain.split and domain.subset are for a data set, and {path} is none. Drop them.",
            kind="not_a_dataset",
        )
    if (
        reads == "image"
        and path.is_dir()
        and not any(one.suffix.lower() in _TABLES for one in path.iterdir())
    ):
        frame, names = _named(_listed_images(path, note), inputs, config)
        return Data(frame, names, path)
    return _from_table(path, inputs, config, note)


def _from_table(path: Path, inputs: dict[str, str], config: ClassifierConfig, note: Say) -> Data:
    jobs = {job: header for job in _JOBS if (header := getattr(config, job)) is not None}
    # A column of lists is no class, so the reader must not take it for the trace's label.
    raw = inputs | ({"label": label} if (label := jobs.pop("label", "label")) else {})
    columns = dict.fromkeys((*_OURS, "label"), "") | jobs
    frame = read_table(
        path, TableSpec(columns, config.encoding, sheet=config.sheet, raw=[*raw.values()]), note
    )
    found = {
        key: _column(frame, header, key, needed=key != "label" or bool(config.label))
        for key, header in raw.items()
    }
    names = {found[key]: _free_name(str(found[key]), frame.columns.drop(found[key])) for key in inputs}
    frame = frame.rename(columns=names | {found.get("label"): "label"})
    return Data(frame, [names[found[key]] for key in inputs], path if path.is_dir() else path.parent)


def _column(frame: pd.DataFrame, header: str, key: str, needed: bool) -> str | None:
    """The column with this header, or the one that differs from it in case and spacing alone."""
    alike = [name for name in frame if _folded(name) == _folded(header)]
    if header not in frame and (len(alike) > 1 or (needed and not alike)):
        raise unknown(f"column for domain.{key}:", header, frame.columns)
    return header if header in frame else next(iter(alike), None)


def _folded(header: str) -> str:
    return re.sub(r"[\s_-]", "", header.casefold())


def _dataset(source: str, config: ClassifierConfig) -> Any:
    """The chosen split, if `source` is on the hub, was saved by `datasets`, or is Parquet with images."""
    path = Path(source)
    if source.startswith(_HUB):
        name = source.removeprefix(_HUB).removeprefix("datasets/")
        splits = hub_dataset(name, config.subset, "Pass domain.path=FOLDER, written by save_to_disk.")
    elif (saved := any((path / name).is_file() for name in ("state.json", "dataset_dict.json"))) or _is_rich(
        path
    ):
        require("datasets")
        import datasets

        try:
            splits = datasets.load_from_disk(source) if saved else datasets.Dataset(pq.read_table(path))
        # The library has no common base for its errors.
        except Exception as error:
            raise InputError(
                f"Cannot load the data set {path}: {shown(error, 300)}. Save it again."
            ) from None
    else:
        return None
    if not isinstance(splits, dict):
        if config.split:
            raise InputError(f"{path} is one split already. Leave domain.split out.")
        return splits
    if config.split is None and len(splits) != 1:
        raise InputError(
            f"{source} has the splits {', '.join(map(shown, splits))}. Choose one that the model was not "
            "trained on, with domain.split=NAME.",
            kind="which_split",
        )
    if config.split is not None and config.split not in splits:
        raise unknown("domain.split", config.split, splits)
    return splits[config.split or next(iter(splits))]


def _is_rich(path: Path) -> bool:
    """Whether this is a Parquet file with images, or with names for the numbers of its classes."""
    try:
        schema = pq.read_schema(path) if path.is_file() else pa.schema([])
    except (OSError, ValueError, pa.ArrowException):
        return False
    named = b"ClassLabel" in (schema.metadata or {}).get(b"huggingface", b"")
    return named or any(map(_holds_images, schema.types))


def _holds_images(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return {field.name for field in kind} == {"bytes", "path"}
    return kind in (pa.binary(), pa.large_binary())


def _from_dataset(
    dataset: Any, path: Path, inputs: dict[str, str], config: ClassifierConfig, note: Say
) -> Data:
    table = dataset.with_format("arrow")[:]
    columns, embedded, left_out = {}, None, []
    for name, feature in dataset.features.items():
        cells = table[name]
        if name == inputs["input"] and _holds_images(cells.type):
            embedded, columns[name] = cells, pd.Series([None] * len(table), dtype=TEXT)
        elif name == ("label" if config.label is None else config.label) and hasattr(feature, "feature"):
            columns[name] = _label_lists(cells.to_pylist(), getattr(feature.feature, "names", None))
        elif pa.types.is_nested(cells.type) or _holds_images(cells.type):
            if name in (*inputs.values(), "label" if config.label is None else config.label):
                raise InputError(f"The column {shown(name)} holds lists or records. Give one value a row.")
            left_out.append(shown(name))
        elif hasattr(feature, "names"):
            # A class number of -1 means that there is no label.
            columns[name] = cells.to_pandas().map(dict(enumerate(feature.names))).astype(TEXT)
        else:
            columns[name] = cells.to_pandas()
    if left_out:
        note(
            Note(
                "columns_left_out",
                f"Columns of lists, records or bytes were not read: {', '.join(left_out[:20])}.",
            )
        )
    frame, names = _named(pd.DataFrame(columns), inputs, config)
    classes = getattr(dataset.features.get(config.label or "label"), "names", ())
    return Data(frame, names, path if path.is_dir() else path.parent, embedded, classes)


def _label_lists(cells: list[Any], names: Sequence[str] | None) -> pd.Series:
    """As a table holds them: JSON lists, of names where the data set has those."""
    lists = (cell and [names[at] for at in cell] if names else cell for cell in cells)
    return pd.Series([None if each is None else json.dumps(each, default=str) for each in lists], dtype=TEXT)


def _listed_images(folder: Path, note: Say) -> pd.DataFrame:
    """A row for each image. The name of the subfolder that holds it, if any, is its label."""
    files = sorted(
        Path(above, name).relative_to(folder)
        for above, _, names in os.walk(folder, followlinks=True)
        for name in names
    )
    files = [file for file in files if not any(part.startswith(".") for part in file.parts)]
    images = [file for file in files if file.suffix.lower() in _PICTURES]
    if not images:
        raise InputError(f"{folder} holds no table and no images ({' '.join(_PICTURES)}). Check domain.path.")
    if others := sorted(set(files) - set(images)):
        text = f"{len(others):,} files are not images by their names and were left out, such as {shown(others[0])}."
        note(Note("files_left_out", text))
    frame = pd.DataFrame({"image": [file.as_posix() for file in images]})
    frame["id"] = frame["image"]
    if any(len(file.parts) > 1 for file in images):
        frame["label"] = [file.parts[0] if len(file.parts) > 1 else None for file in images]
    return frame


def _named(
    frame: pd.DataFrame, inputs: dict[str, str], config: ClassifierConfig
) -> tuple[pd.DataFrame, list[str]]:
    """Number the rows and name the columns as the table reader does."""
    given = {job: getattr(config, job) for job in _JOBS}
    for key, header in (inputs | given).items():
        if header and header not in frame:
            raise unknown(f"column for domain.{key}:", header, frame.columns)
    headers = {job: job if header is None else header for job, header in given.items()}
    jobs = {job: frame[header] for job, header in headers.items() if header in frame}
    kept = [name for name in frame if name in inputs.values() or name not in headers.values()]
    names = {name: _free_name(name, frame.columns.drop(name)) for name in kept}
    frame = frame[kept].rename(columns=names).assign(**jobs)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), [names[header] for header in inputs.values()]


def _free_name(header: str, taken: pd.Index) -> str:
    while header in taken or header in (*_OURS, *_JOBS):
        header += "_in_file"
    return header
