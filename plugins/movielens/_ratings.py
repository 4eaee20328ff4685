"""Reading MovieLens in its three layouts, from a folder or straight from its zip file."""

import csv
import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, shown
from harness_plugins._recipes import download, existing, numbers, read_table

RELEASES = {
    "ml-100k": "md5:0e33842e24a9c977be4e0107933c0723",
    "ml-1m": "md5:c4d9eecfca2ab87c1945afe126590906",
    "ml-25m": "md5:6b51fb2759a8657d3bfcbfc42b592ada",
}
_URL = "https://files.grouplens.org/datasets/movielens/{}.zip"
_LAYOUT = (
    "a folder or zip file with ratings.csv and movies.csv, ratings.dat and movies.dat, or u.data and u.item"
)
_RATING = ["userId", "movieId", "rating"]
_FILM = ["movieId", "genres"]
# The order of the flags in u.item.
_GENRES_100K = (
    *("unknown", "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime", "Documentary", "Drama"),
    *(
        "Fantasy",
        "Film-Noir",
        "Horror",
        "Musical",
        "Mystery",
        "Romance",
        "Sci-Fi",
        "Thriller",
        "War",
        "Western",
    ),
)

Entry = Path | zipfile.Path


@dataclass(frozen=True, eq=False)
class Ratings:
    """`pairs` has `user` and `film`, numbered from 0, and `liked`. `genres` is each film's first genre."""

    pairs: pd.DataFrame
    users: int
    genres: np.ndarray


def read_ratings(path: str | None, release: str) -> Ratings:
    if path is None:
        instead = f"Pass domain.path=DATA, {_LAYOUT}. The zip file works as it is: domain.path={release}.zip"
        found = download(_URL.format(release), RELEASES[release], instead)
    else:
        found = existing(path, _LAYOUT)
    if found.is_dir():
        return _read_folder(found)
    try:
        with zipfile.ZipFile(found) as archive:
            return _read_folder(zipfile.Path(archive))
    except (OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"Cannot read {found}: {error}. Give {_LAYOUT}.") from None


def _read_folder(top: Entry) -> Ratings:
    readers = {"ratings.csv": _read_csv, "ratings.dat": _read_1m, "u.data": _read_100k}
    folders: list[Entry] = [top, *(entry for entry in top.iterdir() if entry.is_dir())]
    found = [(folder, name) for folder in folders for name in readers if (folder / name).exists()]
    if len(found) != 1:
        raise InputError(
            f"{top} holds {len(found)} sets of MovieLens ratings. Give one: {_LAYOUT}.", kind="which_ratings"
        )
    folder, name = found[0]
    return _numbered(*readers[name](folder), folder / name)


def _bytes(file: Entry) -> bytes:
    try:
        return file.read_bytes()
    except (OSError, KeyError):
        raise InputError(f"Cannot read {file}. Give {_LAYOUT}.") from None


def _read_csv(folder: Entry) -> tuple[pd.DataFrame, pd.DataFrame]:
    ratings, films = folder / "ratings.csv", folder / "movies.csv"
    return (
        read_table(io.BytesIO(_bytes(ratings)), ratings, _RATING),
        read_table(io.BytesIO(_bytes(films)), films, _FILM, dtype=str),
    )


def _headless(
    file: Entry, separator: bytes, names: Sequence[str], keep: Sequence[str], **options: Any
) -> pd.DataFrame:
    # pandas reads a separator of two characters only with its slow parser.
    data = io.BytesIO(_bytes(file).replace(separator, b"\t"))
    return read_table(
        data, file, keep, sep="\t", names=names, encoding="latin-1", quoting=csv.QUOTE_NONE, **options
    )


def _read_1m(folder: Entry) -> tuple[pd.DataFrame, pd.DataFrame]:
    return (
        _headless(folder / "ratings.dat", b"::", [*_RATING, "time"], _RATING),
        _headless(folder / "movies.dat", b"::", ["movieId", "title", "genres"], _FILM, dtype=str),
    )


def _read_100k(folder: Entry) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = ["movieId", "title", "released", "on video", "address", *_GENRES_100K]
    films = _headless(folder / "u.item", b"|", names, ["movieId", *_GENRES_100K])
    flags = np.array([numbers(films[genre], folder / "u.item", 0, 1) for genre in _GENRES_100K])
    return (
        _headless(folder / "u.data", b"\t", [*_RATING, "time"], _RATING),
        films.assign(genres=np.array(_GENRES_100K)[flags.argmax(axis=0)]),
    )


def _numbered(ratings: pd.DataFrame, films: pd.DataFrame, name: Entry) -> Ratings:
    film_list = f"the list of films beside {name}"
    catalogue = pd.Index(numbers(films["movieId"], film_list, 0, np.inf))
    if catalogue.has_duplicates:
        raise InputError(
            f"Film {catalogue[catalogue.duplicated()][0]:.0f} is twice in {film_list}. Keep one."
        )
    film = catalogue.get_indexer(numbers(ratings["movieId"], name, 0, np.inf))
    if len(absent := np.flatnonzero(film < 0)):
        raise InputError(
            f"In {name}, data row {absent[0] + 1} rates film {shown(ratings['movieId'].iloc[absent[0]])}, "
            "which is not in the list of films. Take both files from one release.",
            kind="unknown_film",
        )
    user, users = pd.factorize(numbers(ratings["userId"], name, 0, np.inf), sort=True)
    pairs = pd.DataFrame({"user": user, "film": film, "liked": numbers(ratings["rating"], name, 0.5, 5) >= 4})
    if len(repeats := np.flatnonzero(pairs.duplicated(["user", "film"]))):
        raise InputError(
            f"In {name}, data row {repeats[0] + 1} rates a film that its user has already rated, so the pair "
            "could both train the model and test it. Keep one rating for each pair.",
            kind="repeated_rating",
        )
    genres = [listed.partition("|")[0].strip() or "(no genres listed)" for listed in films["genres"]]
    return Ratings(pairs, len(users), np.array(genres))
