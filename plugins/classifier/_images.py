"""Images, whether a table gives their paths or holds their bytes."""

import hashlib
import io
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harness.plugin import InputError, open_file, require, shown
from harness_plugins.classifier._data import Data
from harness_plugins.inference import cached_file, progress


class Images:
    """The images of `data`, read one at a time."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._paths = data.frame[data.inputs[0]]

    def digests(self) -> list[str]:
        """A hash of each image's bytes. This also finds a missing file before the model is loaded."""
        digests = []
        with progress("Reading the images", len(self._paths)) as advance:
            for at in range(len(self._paths)):
                digests.append(hashlib.sha256(self._content(at)).hexdigest())
                advance(1)
        return digests

    def picture(self, at: int) -> Any:
        return as_picture(self._content(at), f"The image of row {self._paths.index[at]}")

    def file(self, at: int) -> str:
        """A copy in the cache, so that a person can open an image that a data set holds."""
        from PIL import Image

        content = self._content(at)
        with Image.open(io.BytesIO(content)) as picture:
            name = f"images/{hashlib.sha256(content).hexdigest()[:32]}.{str(picture.format).lower()}"
        return str(cached_file(name, partial(Path.write_bytes, data=content)))

    def _content(self, at: int) -> bytes:
        embedded, row = self._data.embedded, self._paths.index[at]
        cell = self._paths.iloc[at] if embedded is None else embedded[int(at)].as_py()
        if isinstance(cell, dict):
            cell = cell["bytes"] or cell["path"]
        if isinstance(cell, bytes):
            return cell
        if not isinstance(cell, str) or not cell.strip():
            raise InputError(
                f"Row {row} has no image. Give it the path of one, or delete the row.", kind="no_image"
            )
        if "://" in cell[:12]:
            raise InputError(
                f"Row {row} has the address {shown(cell)}. Download the images, and give paths.",
                kind="image_address",
            )
        path = Path(os.path.expanduser(cell.strip()))
        # From the table's folder, or else the working one. A table made on Windows has backslashes.
        places = (self._data.folder / path, path, self._data.folder / str(path).replace("\\", "/"))
        try:
            return _read(next(filter(os.path.exists, places), places[0]))
        except InputError as error:
            raise InputError(f"Row {row}: {error}", kind="bad_image") from None


def as_picture(source: Any, name: str) -> Any:
    """A path, a file's bytes, an array of pixels or a PIL image, upright and in RGB as `pipeline` makes it."""
    require("PIL")
    from PIL import Image, ImageOps

    if isinstance(source, str | os.PathLike):
        source = _read(Path(source).expanduser())
    try:
        if isinstance(source, bytes):
            source = Image.open(io.BytesIO(source))
        elif isinstance(source, np.ndarray):
            source = Image.fromarray(source)
        elif not isinstance(source, Image.Image):
            raise TypeError(f"it is a {type(source).__name__}")
        return (ImageOps.exif_transpose(source) or source).convert("RGB")
    except (OSError, ValueError, TypeError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "its format is not known" if isinstance(error, Image.UnidentifiedImageError) else error
        raise InputError(
            f"{name} cannot be read: {cause}. Give a whole PNG or JPEG file.", kind="unreadable_image"
        ) from None


def _read(path: Path) -> bytes:
    with open_file(path) as file:
        return file.read()
