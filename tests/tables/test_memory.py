"""Small files that stand for large tables."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import read_trace
from harness.tables import _limits, _parquet

ROWS, LONG = 2000, "x" * 100_000


@pytest.fixture
def pool():
    """Arrow's allocations during the test."""
    before = pa.default_memory_pool()
    KEPT.append(pa.proxy_memory_pool(before))
    pa.set_memory_pool(KEPT[-1])
    yield KEPT[-1]
    pa.set_memory_pool(before)


# A pool must outlive whatever it allocated.
KEPT = []


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("first", [LONG, "1"], ids=["text", "mostly numbers"])
def test_one_long_value_in_many_rows_is_never_copied_for_each(tmp_path, monkeypatch, pool, first, saved):
    monkeypatch.setattr(_limits, "SPARE_TEXT", 10 * _limits.MIB)
    cells = pa.DictionaryArray.from_arrays(
        pa.array(np.arange(ROWS) % 3 // 2, pa.int32()), [first, LONG + "y"]
    )
    table = pa.table({"group": ["a"] * ROWS, "success": [1] * ROWS, "prompt": cells})
    with pq.ParquetWriter(tmp_path / "t", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"harness.trace": '{"format": 1}'} if saved else {})
    assert len(read_trace(tmp_path / "t").frame) == ROWS
    assert pool.max_memory() < ROWS * len(LONG) / 10


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_text_that_cannot_be_read_as_a_dictionary_is_read_or_left_out(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(_limits, "SPARE_TEXT", 50_000)
    table = pa.table({"group": ["a"] * 200, "success": [1] * 200, "prompt": ["x" * 1000] * 200})
    pq.write_table(
        table,
        tmp_path / "t",
        use_dictionary=False,
        column_encoding=dict.fromkeys(["group", "prompt"], encoding),
    )
    trace = read_trace(tmp_path / "t")
    assert list(trace.frame) == ["group", "success"] and "'prompt' was left out" in trace.notes[0]


def test_too_many_rows_for_a_files_size_are_refused_unread(tmp_path, monkeypatch, refused):
    monkeypatch.setattr(_limits, "FREE_CELLS", _limits.MIB)
    monkeypatch.delattr(pq.ParquetFile, "iter_batches")
    pq.write_table(pa.table({"group": np.zeros(200_000), "success": np.ones(200_000)}), tmp_path / "t")
    with refused("unpacks_too_large", "200,000 rows unpack"):
        read_trace(tmp_path / "t")


@pytest.mark.parametrize(
    "error", [pa.ArrowMemoryError("malloc of size 64 failed"), OSError("std::bad_alloc")]
)
def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch, error, refused):
    def fail(*arguments):
        raise error

    pq.write_table(pa.table({"group": ["a"], "success": [1]}), tmp_path / "t")
    monkeypatch.setattr(_parquet, "checked_chunk", fail)
    with refused("out_of_memory"):
        read_trace(tmp_path / "t")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_under_a_cap_on_address_space_arrow_reserves_none_in_advance():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (1 << 36, resource.getrlimit(resource.RLIMIT_AS)[1]))
import pandas, harness
def size(): return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
before = size()
rows = pandas.DataFrame({"id": [f"r{at}" for at in range(1000)], "group": ["a", "b"] * 500, "success": 1})
harness.certify(rows, signals=[])
print(size() - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", code])) < 512 * _limits.MIB
