import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from harness_plugins.inference import RunConfig, cache_folder, cached_rows, content_digest, fingerprint

LENGTHS = np.random.default_rng(0).integers(1, 9, 23)


class Model:
    """Its rows depend on their whole chunk, as rows under dropout do."""

    def __init__(self, fail_after=None):
        self.seen, self.fail_after = [], fail_after

    def __call__(self, positions):
        if self.fail_after is not None and len(self.seen) >= self.fail_after:
            raise KeyboardInterrupt
        self.seen += positions.tolist()
        return pd.DataFrame({"square": positions**2, "chunk": positions.sum()})


def run(model, key="key", **settings):
    return cached_rows(key, len(LENGTHS), model, RunConfig(**settings), chunk_size=4, lengths=LENGTHS)


def test_rows_come_back_in_order_and_are_computed_once():
    model = Model()
    first, second = run(model), run(model)
    assert first.frame["square"].tolist() == [at**2 for at in range(23)]
    assert first.frame.equals(second.frame)
    assert sorted(model.seen) == list(range(23))


def test_an_interrupted_run_resumes_where_it_stopped():
    broken, resumed = Model(fail_after=8), Model()
    with pytest.raises(KeyboardInterrupt):
        run(broken)
    assert run(resumed).frame.equals(run(Model(), key="unbroken").frame)
    assert sorted(broken.seen + resumed.seen) == list(range(23))


@pytest.mark.parametrize("shards", [2, 3, 6])
def test_shards_are_partial_until_the_last_and_merge_into_one_run(shards):
    model = Model()
    *early, last = (run(model, shard=shard, shards=shards) for shard in range(shards))
    assert all(rows.provenance["partial"] and len(rows.frame) < 23 for rows in early)
    assert "partial" not in last.provenance
    assert last.frame.equals(run(Model(), key="one run").frame)
    assert run(model).frame.equals(last.frame)
    assert sorted(model.seen) == list(range(23))


def test_more_shards_than_chunks_is_refused(refused):
    with refused("idle_shard", "at most 6"):
        run(Model(), shard=6, shards=7)


def test_parallel_jobs_load_the_model_in_one_process_and_run_each_chunk_once(tmp_path):
    job = """
import os, sys, time, pandas as pd
from harness_plugins.inference import RunConfig, cached_rows

def infer(positions):
    with open(sys.argv[1], "a") as log:
        print(os.getpid(), file=log)
    time.sleep(0.1)
    return pd.DataFrame({"x": positions})

print("ready", flush=True)
input()
assert cached_rows("key", 8, infer, RunConfig(), chunk_size=2).frame["x"].tolist() == list(range(8))
"""
    command = [sys.executable, "-c", job, tmp_path / "log"]
    jobs = [subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(2)]
    for one in jobs:
        one.stdout.readline()
    for one in jobs:
        os.write(one.stdin.fileno(), b"\n")
    for one in jobs:
        one.communicate(timeout=120)
    assert [one.returncode for one in jobs] == [0, 0]
    workers = (tmp_path / "log").read_text().split()
    assert len(workers) == 4 and len(set(workers)) == 1


def test_a_damaged_chunk_is_named(refused):
    run(Model())
    chunk = next(cache_folder().rglob("*.parquet"))
    chunk.write_bytes(b"half")
    with refused("damaged_cache", chunk.name):
        run(Model())


def test_a_cache_that_cannot_be_written_names_the_variable(tmp_path, monkeypatch, refused):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "file"))
    with refused("cache_unusable", "HARNESS_CACHE"):
        run(Model())


def test_fingerprints_tell_apart_what_differs():
    values = [["a", "b"], ["ab"], ["b", "a"], np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), None, "None"]
    values += [pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]}), pd.DataFrame({"a": [2]})]
    values += [pd.Series(["x"]), pd.Series(["y"]), RunConfig(), RunConfig(model="m")]
    assert len({fingerprint(value) for value in values}) == len(values)


@pytest.mark.parametrize("remember_from", [0, 100])
def test_a_models_digest_follows_its_bytes_and_not_its_place(tmp_path, monkeypatch, remember_from):
    monkeypatch.setattr("harness_plugins.inference._cache._REMEMBER_DIGEST_FROM_BYTES", remember_from)
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "weights").write_text("same")
    assert content_digest(tmp_path / "a") == content_digest(tmp_path / "b")
    (tmp_path / "b" / "weights").write_text("retrained")
    assert content_digest(tmp_path / "a") != content_digest(tmp_path / "b")
