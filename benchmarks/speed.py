"""Speed and memory, as ratios measured side by side: python benchmarks/speed.py"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import harness
from harness.plan._grid import uniform_grid
from harness.plan._program import direct
from harness.plan._table import tabulate
from harness.stats._coverage import Test
from harness.trace._validate import as_trace, validate


def trace(rows: int, groups: int = 100) -> pd.DataFrame:
    """Calibrated confidences and text group names, as pandas would read them from a file."""
    rng = np.random.default_rng(0)
    confidence = rng.beta(4, 0.8, rows)
    names = pd.array([f"class {index}" for index in range(groups)], dtype="str")
    group = names.take(rng.integers(groups, size=rows))
    return pd.DataFrame({"group": group, "success": rng.random(rows) < confidence, "confidence": confidence})


def seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The median time of each job, taking turns so that a busy machine slows all alike."""
    times = np.zeros((repeats, len(jobs)))
    for repeat in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[repeat, index] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def peak() -> str:
    return f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"


def against_mapie() -> None:
    import peer

    frame = trace(10**6)
    codes, score, success = (
        pd.factorize(frame["group"])[0],
        frame["confidence"].to_numpy(),
        frame["success"].to_numpy(),
    )
    for units, peers in (1, 1), (20, 20), ("auto", len(harness.certify(frame).units)):
        ours, coded, theirs = seconds(
            partial(harness.certify, frame, units=units),
            partial(harness.certify, frame.astype({"group": "category"}), units=units),
            partial(peer.thresholds, "mapie holm 40", codes % peers, score, success, peers, 0.9, 0.1),
        )
        print(f"1M rows, units={units}: {ours:.3f} s; MAPIE at J={peers} {theirs / ours:.1f} times as long")
        print(f"  with coded groups, as MAPIE has them: {coded:.3f} s; {theirs / coded:.1f} times")


def scaling() -> None:
    small, large = seconds(
        *(partial(harness.certify, trace(rows), units=20) for rows in (10**6, 10**7)), repeats=3
    )
    print(f"10M rows, J=20: {large:.2f} s, {large / small:.1f} times 1M rows; {peak()} with the frames")


def small_runs() -> None:
    frame = trace(3000)
    fixed, auto, paper = seconds(
        partial(harness.certify, frame, units=10),
        partial(harness.certify, frame),
        partial(harness.certify, frame, units=10, planner="heldout"),
        repeats=21,
    )
    print(f"3,000 rows, J=10: {fixed:.3f} s, {fixed / paper:.1f} times heldout; units=auto {auto:.3f} s")
    certificate, requests = harness.certify(frame, units=10), frame.to_dict("records")
    (single,) = seconds(lambda: [certificate.decide(request) for request in requests])
    print(f"One decision: {single / len(requests) * 1e6:.1f} microseconds")


def dynamic_program() -> None:
    (took,) = seconds(partial(harness.certify, trace(50_000, 1000), units=50, planner="direct"), repeats=3)
    print(f"planner=direct, K=1,000, J=50, 50,000 rows: {took:.2f} s; {peak()}")


def integration() -> None:
    """Segment scoring and the dynamic program alone, with the cutoffs cached, as the paper timed them."""
    for groups, labels in (8, 400), (16, 1200), (100, 10_000):
        rows = validate(as_trace(trace(labels // 5, groups))).rows
        table = tabulate(rows, rows.signals["confidence"], uniform_grid(20))
        plan = partial(direct, table, np.zeros(groups, dtype=int), 5, Test(labels - len(rows), 0.1, 0.02))
        projected, integrated = seconds(partial(plan, "projected"), partial(plan, "integrated"), repeats=21)
        whole = partial(harness.certify, trace(labels, groups), units=5)
        plain, exact = seconds(
            *(
                partial(whole, planner=harness.Planner("direct", start=start))
                for start in ("projected", "integrated")
            )
        )
        print(
            f"K={groups}, {labels:,} labels: integrated takes {integrated / projected:.1f} times projected "
            f"({exact / plain:.1f} times for the whole of certify)"
        )


if __name__ == "__main__":
    for benchmark in (against_mapie, scaling, small_runs, dynamic_program, integration):
        # A process each, so that each peak is its own.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(benchmark).result()
