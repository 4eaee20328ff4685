"""Time and peak memory on a large table: our reader, pandas and Arrow on the same file, and a whole certify run.

    python benchmarks/large_file.py [--rows N] [--format csv|csv.gz|parquet|jsonl] [--text BYTES] [--bare]

Each step runs in a process of its own, the readers three times in turn. A reader's CPU time and wall time
are each the least, and leave out its imports. Exits 1 if certifying fails or passes 2 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

BUDGET = 2e9
PIECE = 250_000
TIMED = """import sys, time, pandas, pyarrow.csv, pyarrow.json, pyarrow.parquet
from harness import read_trace
path, start, clock = sys.argv[1], time.process_time(), time.perf_counter()
{}
print(time.process_time() - start, time.perf_counter() - clock)"""
# pandas' own JSON parser is slower than its pyarrow engine, and takes several times the memory.
PANDAS = {
    "csv": "read_csv(path)",
    "parquet": "read_parquet(path)",
    "jsonl": "read_json(path, lines=True, engine='pyarrow')",
}
ARROW = {"csv": "csv.read_csv(path)", "parquet": "parquet.read_table(path)", "jsonl": "json.read_json(path)"}


def pieces(rows: int, text: int) -> Iterator[Any]:
    """A calibrated classifier with 100 classes, and `text` bytes of distinct free text in each row."""
    import numpy as np
    import pyarrow as pa

    rng = np.random.default_rng(0)
    for start in range(0, rows, PIECE):
        ids = range(start, min(rows, start + PIECE))
        confidence = rng.beta(8, 1, len(ids))
        columns = {
            "id": [f"example-{at}" for at in ids],
            "group": [f"class-{at}" for at in rng.integers(0, 100, len(ids))],
            "success": (rng.random(len(ids)) < confidence).astype(int),
            "confidence": confidence,
            "margin": confidence * rng.random(len(ids)),
            "entropy": -np.log(confidence) + rng.random(len(ids)),
        }
        if text:
            columns["prompt"] = [f"{at}, said".ljust(text, "x") for at in ids]
        yield pa.table(columns)


def write(path: Path, form: str, rows: int, text: int, bare: bool) -> None:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    if form == "parquet":
        with pq.ParquetWriter(path, next(pieces(1, text)).schema) as writer:
            for piece in pieces(rows, text):
                writer.write_table(piece)
        return
    with pa.output_stream(path) as file:
        for at, piece in enumerate(pieces(rows, text)):
            if form == "jsonl":
                file.write(
                    piece.to_pandas().to_json(orient="records", lines=True, double_precision=15).encode()
                )
            elif bare:
                file.write(piece.to_pandas().to_csv(index=False, header=at == 0).encode())
            else:
                pyarrow.csv.write_csv(piece, file, pyarrow.csv.WriteOptions(include_header=at == 0))


def measure(*arguments: str) -> tuple[float, ...] | None:
    """CPU seconds, wall seconds and peak bytes of a Python run; None if it fails. A -c script times itself."""
    with tempfile.TemporaryFile() as said:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=said)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            return None
        said.seek(0)
        whole = usage.ru_utime + usage.ru_stime, time.perf_counter() - start
        cpu, wall = map(float, said.read().split()) if arguments[0] == "-c" else whole
    return cpu, wall, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def least(runs: list[tuple[float, ...] | None]) -> tuple[float, ...] | None:
    return tuple(map(min, zip(*filter(None, runs), strict=True))) or None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--format", choices=[*PANDAS, "csv.gz"], default="csv")
    parser.add_argument("--text", type=int, default=0, help="bytes of free text in each row")
    parser.add_argument("--bare", action="store_true", help="CSV as pandas writes it: text is not quoted")
    parser.add_argument("--write", type=Path, help="only write the table, to this path")
    args = parser.parse_args()
    if args.write:
        write(args.write, args.format, args.rows, args.text, args.bare)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"large.{args.format}"
        # A child's peak starts from its parent's, so this process stays small.
        subprocess.run([sys.executable, __file__, *sys.argv[1:], "--write", path], check=True)
        print(f"{args.rows:,} rows, {args.format}, {path.stat().st_size / 1e6:,.0f} MB")
        form = args.format.removesuffix(".gz")
        readers = {
            "pandas": f"pandas.{PANDAS[form]}",
            "arrow": f"pyarrow.{ARROW[form]}",
            "read": "read_trace(path)",
        }
        rounds = [
            {name: measure("-c", TIMED.format(code), str(path)) for name, code in readers.items()}
            for _ in range(3)
        ]
        results = {name: least([each[name] for each in rounds]) for name in readers}
        results["certify"] = measure(
            "-m", "harness", "domain=table", f"domain.path='{path}'", f"out='{folder}/out'"
        )
    for name, result in results.items():
        if result is None:
            print(f"{name:8} failed")
            continue
        ratios = [
            f"to {peer}: {result[0] / base[0]:.2f} CPU, {result[1] / base[1]:.2f} wall"
            for peer in ("pandas", "arrow")
            if (base := results[peer])
        ]
        cpu, wall, peak = result
        print(f"{name:8} {cpu:5.1f} s CPU {wall:5.1f} s wall  {peak / 1e9:.2f} GB  {'; '.join(ratios)}")
    return 0 if results["certify"] and results["certify"][2] < BUDGET else 1


if __name__ == "__main__":
    sys.exit(main())
