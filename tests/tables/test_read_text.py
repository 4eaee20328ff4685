import codecs
import gzip
import os

import pytest

from harness.tables import _limits, _text
from harness.tables._text import read_text

TEXT = "id,group\n1,café 日本 🙂\n"


@pytest.fixture
def file(tmp_path):
    def write(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_text_is_the_same_however_it_was_saved_and_wherever_blocks_end(
    file, monkeypatch, encoding, end, pack
):
    monkeypatch.setattr(_text, "BLOCK", 5)
    assert read_text(file(pack(TEXT.replace("\n", end).encode(encoding)))) == TEXT


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_is_recognised_without_its_mark(file, encoding):
    assert read_text(file("id,group\n1,café\n".encode(encoding))) == "id,group\n1,café\n"


def test_a_mark_outranks_the_encoding_given(file):
    assert read_text(file(codecs.BOM_UTF8 + "é".encode()), "cp1252") == "é"


@pytest.mark.parametrize(
    ("data", "refusal"),
    [
        (b"a\r\nb\r\nx,caf\xe9,y", ["encoding", "line 3: b'caf\\xe9'", "UTF-8"]),
        (b"a,b\nc,d\0\n", ["zero_byte", "line 2"]),
        (TEXT.encode("utf-16")[:-1], ["wrong_encoding", "utf-16-le"]),
        (gzip.compress(TEXT.encode())[:-6], ["damaged_gzip"]),
        (b"\xd0\xcf\x11\xe0" + bytes(20), ["not_text", "Office file"]),
        (b"version https://git-lfs.github.com/spec/v1\n", ["not_text", "git lfs pull"]),
    ],
    ids=["code page", "zero byte", "half a character", "cut gzip", "xls", "lfs"],
)
def test_what_is_not_text_is_refused_with_the_cause(file, data, refusal, refused):
    with refused(*refusal):
        read_text(file(data))


@pytest.mark.parametrize("name", ["klingon", "zlib", "rot13", "undefined"])
def test_an_encoding_must_be_one_for_text(file, name, refused):
    with refused("unknown_encoding"):
        read_text(file(b"a"), name)


def test_only_a_regular_file_is_opened(tmp_path, refused):
    os.mkfifo(tmp_path / "pipe")
    for name, refusal in [
        ("pipe", ["not_a_file", "a pipe"]),
        (".", ["not_a_file", "a folder"]),
        ("absent", ["no_such_file", "does not exist"]),
    ]:
        with refused(*refusal):
            read_text(tmp_path / name)


def test_a_gzip_bomb_is_refused(file, refused):
    member = gzip.compress(b"a" * _limits.MIB)
    with refused("expands", "200 times its size"):
        read_text(file(member * 10_000))
