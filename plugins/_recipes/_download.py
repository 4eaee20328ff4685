"""The public data sets: checksummed files, and tables from the Hugging Face hub."""

import hashlib
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import pandas as pd

from harness.plugin import InputError
from harness_plugins.inference import cached_file, damaged, fingerprint, hub_dataset, progress, why_offline

_STALL_SECONDS = 60


def download(url: str, checksum: str, instead: str) -> Path:
    """The cached copy of `url`, fetched if need be.

    Args:
        url: Where the file is published.
        checksum: `md5:HEX` or `sha256:HEX`. A file that differs never enters the cache.
        instead: A sentence that says what to pass when the download fails.
    """
    algorithm, _, expected = checksum.partition(":")

    def fetch(path: Path) -> None:
        if reason := why_offline(url) or _copy(url, path):
            by_hand = (
                "The server's certificate failed its check, so nothing was fetched. Get the file by hand, "
                f"from that address or a mirror, and check that its {algorithm} is {expected}. "
            )
            hint = by_hand if "CERTIFICATE_VERIFY_FAILED" in reason else ""
            raise InputError(f"Cannot download {url} ({reason}). {hint}{instead}", kind="download_failed")
        with path.open("rb") as file:
            found = hashlib.file_digest(
                file, lambda: hashlib.new(algorithm, usedforsecurity=False)
            ).hexdigest()
        if found != expected:
            raise InputError(
                f"The download of {url} has {algorithm} {found}, not {expected}: it was cut short or the "
                f"file has changed. Try again. {instead}",
                kind="checksum",
            )

    return cached_file(f"downloads/{expected}/{PurePosixPath(urlsplit(url).path).name}", fetch)


def _copy(url: str, path: Path) -> str | None:
    """Write the body of `url` to `path`, and return what went wrong if anything did."""
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with (
            urlopen(url, timeout=_STALL_SECONDS) as response,
            path.open("wb") as file,
            progress("Downloading", response.length) as advance,
        ):
            while block := response.read(1 << 20):
                advance(file.write(block))
    except (OSError, HTTPException) as error:
        return str(error) or type(error).__name__
    return None


def hub_table(name: str, subset: str | None, instead: str) -> pd.DataFrame:
    """Every split of a hub data set, with a `split` column and class numbers turned into names.

    The table is cached, so that later runs need neither the network nor `datasets`.
    `instead` is a sentence that says what to pass when the download fails.
    """

    def fetch(path: Path) -> None:
        splits = hub_dataset(name, subset, instead)
        import datasets

        frames = []
        for split, rows in splits.items():
            frame = rows.to_pandas().assign(split=str(split))
            for column, feature in rows.features.items():
                if isinstance(feature, datasets.ClassLabel):
                    frame[column] = frame[column].map(dict(enumerate(feature.names)))
            frames.append(frame)
        pd.concat(frames, ignore_index=True).to_parquet(path)

    path = cached_file(f"downloads/{fingerprint(name, subset)}.parquet", fetch)
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        raise damaged(path) from None
