"""Inspect's two formats: one JSON object, or a ZIP archive with a member for each sample."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.plugin import InputError, check_expansion, json_object, open_file, read_text, shown

# An agent's transcript is one member, so this is far above the limit on a table's record.
MAX_MEMBER = 256 << 20

_ZSTANDARD = 93
_HEADERS = ("header.json", "_journal/start.json")
_CHUNKED = re.compile(r"samples/.+_epoch_\d+/")
_FIX = "Set domain.path to a log as Inspect wrote it."
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_log(path: Path) -> Iterator[dict[str, Any]]:
    """The log's header, then each of its samples."""
    with open_file(path) as file:
        packed = file.read(2) == b"PK"
    if packed:
        yield from _read_archive(path)
        return
    log = json_object(read_text(path), str(path), _FIX)
    samples = log.pop("samples", None) or []
    if not isinstance(samples, list) or not all(isinstance(sample, dict) for sample in samples):
        raise InputError(f"The samples in {path} are not a list of objects. {_FIX}")
    yield log
    yield from samples


def _read_archive(path: Path) -> Iterator[dict[str, Any]]:
    import zstandard

    try:
        with zipfile.ZipFile(path) as archive:
            yield from _members(archive, path)
    except InputError:
        raise
    except (*_DAMAGE, OverflowError, zstandard.ZstdError) as error:
        raise InputError(
            f"{path} is damaged or cut short ({shown(error)}). Copy it again.", kind="damaged_log"
        ) from None


def _members(archive: zipfile.ZipFile, path: Path) -> Iterator[dict[str, Any]]:
    # A sample that was logged again has two members of one name, and the later one stands.
    members = {info.filename: info for info in archive.infolist()}
    packed, unpacked = path.stat().st_size, 0

    def read(name: str) -> dict[str, Any]:
        nonlocal unpacked
        info = members[name]
        if info.file_size > MAX_MEMBER:
            raise InputError(
                f"{path}: {shown(name)} is larger than {MAX_MEMBER >> 20} MiB, which is the limit. "
                "Export the outcomes to a table and use domain=table.",
                kind="too_large",
            )
        unpacked += info.file_size
        check_expansion(path, packed, unpacked, "If it is sound, use inspect log convert --to json.")
        return json_object(_content(archive, info), f"{path}: {shown(name)}", _FIX)

    # A run that was killed has only the header that it started with.
    if not (headers := [name for name in _HEADERS if name in members]):
        raise InputError(f"{path} is a ZIP archive with no header.json. {_FIX}")
    yield read(headers[0])
    for name in members:
        if chunked := _CHUNKED.match(name):
            if name == chunked[0] + "sample.json":
                metadata = chunked[0] + "metadata.json"
                yield read(name) | ({"metadata": read(metadata)} if metadata in members else {})
        elif name.startswith("samples/") and name.endswith(".json"):
            yield read(name)


def _content(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
    """At most the member's declared size, whatever its stream would unpack to."""
    if info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with archive.open(info) as member:
            return member.read(info.file_size)
    if info.compress_type != _ZSTANDARD:
        raise zipfile.BadZipFile("a compression method that Inspect does not use")
    import zstandard

    # zipfile knows zstd only from Python 3.14, so ask it for the packed bytes as if they were stored.
    raw = copy.copy(info)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, info.compress_size
    del raw.CRC
    with archive.open(raw) as member:
        stream = zstandard.ZstdDecompressor().stream_reader(member, read_across_frames=True)
        content = stream.read(info.file_size)
    if zlib.crc32(content) != info.CRC:
        raise zipfile.BadZipFile(f"bad checksum for {info.filename}")
    return content
