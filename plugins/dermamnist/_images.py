"""Reading DermaMNIST's npz files, and the list of lesions that may lie beside them."""

import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.plugin import InputError
from harness_plugins._recipes import download, existing, numbers, read_table

CLASSES = ("akiec", "bcc", "bkl", "df", "mel", "nv", "vasc")
_URL = "https://zenodo.org/records/10519652/files/{}?download=1"
_FILES = {
    28: ("dermamnist.npz", "md5:0744692d530f8e62ec473284d019b0c7"),
    224: ("dermamnist_224.npz", "md5:8974907d8e169bef5f5b96bc506ae45d"),
}
_LAYOUT = "dermamnist.npz or dermamnist_224.npz, or the folder that holds it"


@dataclass(frozen=True, eq=False)
class Images:
    """One split: `pixels` is uint8 of shape images x side x side x 3, and `labels` index `CLASSES`."""

    pixels: np.ndarray
    labels: np.ndarray


def find_file(path: str | None, size: int | None) -> Path:
    name, checksum = _FILES[size or 28]
    if path is None:
        return download(_URL.format(name), checksum, f"Pass domain.path=DATA, {_LAYOUT}.")
    found = existing(path, _LAYOUT)
    if found.is_dir() and not (found / name).exists():
        raise InputError(f"{found} has no {name}. Give the file itself, or choose it with domain.size.")
    return found / name if found.is_dir() else found


def read_images(file: Path, splits: Sequence[str], size: int | None) -> dict[str, Images]:
    try:
        with file.open("rb") as stream, np.lib.npyio.NpzFile(stream) as arrays:
            found = {s: Images(arrays[f"{s}_images"], arrays[f"{s}_labels"].ravel()) for s in splits}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read {file} as DermaMNIST: {error}. Give {_LAYOUT}.", kind="damaged_images"
        ) from None
    for split, images in found.items():
        shape = images.pixels.shape
        size = size or (shape[1] if len(shape) == 4 else 28)
        if images.pixels.dtype != np.uint8 or shape != (len(images.labels), size, size, 3) or not shape[0]:
            raise InputError(
                f"In {file}, {split}_images is {images.pixels.dtype} of shape {shape}. It must be uint8 of "
                f"shape (N, {size}, {size}, 3), with N labels. Check the file and domain.size.",
                kind="images_shape",
            )
        if not np.isin(images.labels, range(len(CLASSES))).all():
            raise InputError(
                f"In {file}, {split}_labels must be whole numbers from 0 to {len(CLASSES) - 1}.",
                kind="bad_labels",
            )
    return found


def read_lesions(file: Path, images: Mapping[str, Images]) -> dict[str, np.ndarray]:
    """Each image's lesion, from the index.csv beside `file`."""
    index = file.with_name("index.csv")
    columns = ["split", "index", "lesion_id", "label"]
    if not index.exists():
        raise InputError(
            "domain.cluster=true needs each image's lesion, which the npz file does not hold. Give a "
            f"domain.path with an index.csv beside the file, with the columns {', '.join(columns)}.",
            kind="needs_lesions",
        )
    table = read_table(index, index, columns, dtype=str)
    table = table.assign(**{name: numbers(table[name], index, 0, np.inf) for name in ("index", "label")})
    lesions = {}
    for split, found in images.items():
        rows = table[table["split"] == split].sort_values("index")
        # An index made for another ordering of the images would give wrong clusters without a sign.
        aligned = np.array_equal(rows[["index", "label"]].T, [np.arange(len(found.labels)), found.labels])
        if not aligned or (rows["lesion_id"] == "").any():
            raise InputError(
                f"{index} does not match the {split} split of {file.name}. It needs one row for each image, "
                "with that image's label and lesion.",
                kind="metadata_differs",
            )
        lesions[split] = rows["lesion_id"].to_numpy()
    return lesions
