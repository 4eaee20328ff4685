"""NumPy's .npy and .npz files. Each array is a column, and a matrix has a row in each cell. Nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.tables import _limits
from harness.tables._arrow import checked_chunk
from harness.tables._spec import Chunk, Say, TableSpec, distinct_headers, not_columns, usual_length
from harness.tables._text import open_file
from harness.trace._arrays import as_matrix

MAGIC = b"\x93NUMPY"
# The header of the one array in a .npy file.
ARRAY = "array"
_DAMAGE = (
    ValueError,
    EOFError,
    SyntaxError,
    TokenError,
    TypeError,
    OverflowError,
    RuntimeError,
    NotImplementedError,
)


def is_numpy(file: IO[bytes]) -> bool:
    file.seek(0)
    start = file.read(len(MAGIC))
    if start.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile, OSError, *_DAMAGE), zipfile.ZipFile(file) as archive:
            return bool(names := archive.namelist()) and all(name.endswith(".npy") for name in names)
    return start == MAGIC


def numpy_chunks(path: StrPath, spec: TableSpec, say: Say) -> Iterator[Chunk]:
    try:
        arrays = _arrays(path)
        usable = {name: array for name, array in arrays.items() if array is not None and _is_column(array)}
        count = usual_length(usable, spec)
        columns = {name: _cells(array) for name, array in usable.items() if len(array) == count}
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, pa.ArrowException) as error:
        raise InputError(
            f"The NumPy file {path} is damaged or cut short: {shown(error, 200)}. Save it again.",
            kind="damaged_numpy",
        ) from None
    left_out = [name for name in arrays if name not in columns]
    for name in left_out:
        if spec.needs(name) or not columns:
            raise _unusable(path, name, arrays[name], count)
    if left_out:
        say(not_columns("Arrays", count, left_out))
    headers = distinct_headers(list(columns), spec, path)
    yield checked_chunk(0, count, dict(zip(headers, columns.values(), strict=True)), path)


def array_frame(data: Any) -> pd.DataFrame:
    """Bare probabilities in memory, as the table that a .npy file of them is."""
    cells = _cells(matrix) if len(matrix := as_matrix(data)) else pa.array([], pa.float64())
    index = data.index if isinstance(data, pd.Series) else None
    return pd.DataFrame({ARRAY: pd.arrays.ArrowExtensionArray(cells)}, index=index, copy=False)


def _arrays(path: StrPath) -> dict[str, np.ndarray | None]:
    """Each array by name; None for one of Python objects."""
    with open_file(path) as file:
        bare = file.read(len(MAGIC)) == MAGIC
        size = file.seek(0, 2)
        if bare:
            array = _array(file, size)
            fields = None if array is None else array.dtype.names
            return {name: array[name] for name in fields} if fields and array is not None else {ARRAY: array}
        arrays = {}
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            _limits.check_expansion(path, size, unpacked, "If it is sound, save it with numpy.savez.")
            for member in archive.infolist():
                with archive.open(member) as stream:
                    arrays[member.filename.removesuffix(".npy")] = _array(stream, member.file_size)
        return arrays


def _array(stream: IO[bytes], size: int) -> np.ndarray | None:
    stream.seek(0)
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, kind = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if kind.hasobject:
        return None
    if math.prod(max(1, length) for length in shape) * max(1, kind.itemsize) > size:
        raise ValueError(f"it is too short for an array of shape {shape}")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _is_column(array: np.ndarray) -> bool:
    if array.ndim == 2 and array.shape[1] > 1:
        return array.dtype.kind in "biuf"
    return array.ndim > 0 and array.shape[1:] in ((), (1,)) and array.dtype.kind in "biufSU"


def _cells(array: np.ndarray) -> pa.Array:
    flat = array.astype(array.dtype.newbyteorder("="), copy=False).ravel()
    if flat.dtype.kind == "b" and len(flat) > len(array):
        flat = flat.astype(np.int8)
    if flat.dtype.kind == "f" and flat.itemsize not in (4, 8):
        flat = flat.astype(np.float64)
    cells = pa.array(flat.tolist(), pa.large_string()) if flat.dtype.kind in "SU" else pa.array(flat)
    return pa.FixedSizeListArray.from_arrays(cells, array.shape[1]) if len(flat) > len(array) else cells


def _unusable(path: StrPath, name: str, array: np.ndarray | None, count: int) -> InputError:
    if array is None:
        return InputError(
            f"{path}: {shown(name)} holds pickled Python objects, which are never loaded because that can "
            "run code. Save it with .astype(str) or .astype(float).",
            kind="pickled",
        )
    rows = f"each of the {count:,} rows" if count else "each row"
    return InputError(
        f"{path}: {shown(name)} has the shape {array.shape} and the type {shown(array.dtype)}. "
        f"Save it with one number, name or list of probabilities for {rows}.",
        kind="array_shape",
    )
