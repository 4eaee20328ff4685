"""How often ordinary mistakes in sampling end in a false certificate, at tau 0.9 and delta 0.1.

    python benchmarks/misuse.py [RUNS]

It uses only public names, so it runs on an earlier release too. A run that is refused has no false certificate.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import harness

Rng = np.random.Generator
GRID = pd.DataFrame({"group": "a", "confidence": (np.arange(2000) + 0.5) / 2000})


def sloped(confidence: np.ndarray) -> np.ndarray:
    return 0.3 * (1 - confidence)


def hard_tenth(confidence: np.ndarray) -> np.ndarray:
    return np.where(confidence < 0.1, 0.75, 0.04)


def drawn(rng: Rng, rows: int, error: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
    confidence = rng.random(rows)
    return pd.DataFrame(
        {"group": "a", "confidence": confidence, "success": 1.0 * (rng.random(rows) > error(confidence))}
    )


def is_false(certificate: harness.Certificate, error: Callable[[np.ndarray], np.ndarray]) -> bool:
    served = GRID["confidence"].to_numpy()[certificate.serve(GRID)]
    return bool(served.size and error(served).mean() > 0.1)


def audit(rng: Rng) -> bool:
    first, later = harness.certify(drawn(rng, 1000, sloped)), drawn(rng, 3000, sloped)
    return is_false(first.extend(later[first.serve(later)]) if first.coverage else first, sloped)


def no_hard_labels(rng: Rng) -> bool:
    rows = drawn(rng, 3000, hard_tenth)
    chosen = rows.index.isin(rows.index[rows["confidence"] >= 0.1][:300])
    rows["success"] = rows["success"].where(chosen)
    return is_false(harness.certify(rows, missing_outcome="skip"), hard_tenth)


def growing_sheet(rng: Rng) -> bool:
    def batch(rows: int) -> pd.DataFrame:
        levels = rng.choice([0.6, 0.7, 0.8, 0.9, 1.0], rows)
        return pd.DataFrame({"group": "a", "confidence": levels, "success": rng.random(rows) > 0.101})

    sheet = batch(200)
    certificate = harness.certify(sheet)
    for _ in range(8):
        sheet = pd.concat([batch(100), sheet])
        try:
            certificate = certificate.extend(sheet)
        except harness.InputError:
            break
    return certificate.coverage > 0


def one_label_a_cluster(
    count: int, long: float, length: int, errors: tuple[float, float], share: float
) -> Callable[[Rng], bool]:
    def run(rng: Rng) -> bool:
        sizes = np.where(rng.random(count) < long, length, 1)
        cluster = np.repeat(np.arange(count), sizes)
        rows = pd.DataFrame({"group": "a", "cluster": cluster})
        success = 1.0 * (rng.random(cluster.size) > np.where(sizes[cluster] == 1, *errors))
        chosen = ~rows["cluster"].duplicated() & (rng.random(cluster.size) < share)
        rows["success"] = np.where(chosen, success, np.nan)
        return harness.certify(rows, signals=[], missing_outcome="skip").coverage > 0

    return run


def sorted_and_alike(rng: Rng) -> bool:
    size = int(rng.integers(200, 1000))
    rows = pd.DataFrame({"group": "a", "confidence": 0.9, "success": np.sort(rng.random(size) > 0.101)})
    return harness.certify(rows).coverage > 0


def campaigns_rows(rng: Rng) -> bool:
    rows = drawn(rng, 4000, hard_tenth).assign(id=range(4000))
    campaign = harness.Campaign(rows.drop(columns="success"), budget=300, units=1)
    campaign.run(lambda asked: rows["success"].to_numpy()[asked["id"]])
    return is_false(harness.certify(campaign.labels().merge(rows.drop(columns="success"))), hard_tenth)


CASES = {
    "extend with an audit of served rows": audit,
    "no label in the lowest tenth": no_hard_labels,
    "a growing sheet with no ids": growing_sheet,
    "one turn of each conversation": one_label_a_cluster(250, 0.08, 20, (0.06, 0.6), 1.0),
    "one row of a tenth of the users": one_label_a_cluster(500, 0.5, 10, (0.0, 0.21), 0.1),
    "a sorted file of one confidence": sorted_and_alike,
    "certify on a campaign's labels": campaigns_rows,
}


def main(runs: int = 200) -> None:
    warnings.simplefilter("ignore", harness.HarnessWarning)
    for name, case in CASES.items():
        ends: Counter[object] = Counter()
        count = runs // 8 if case is campaigns_rows else runs
        for seed in range(count):
            try:
                ends[case(np.random.default_rng(seed))] += 1
            except harness.InputError:
                ends["refused"] += 1
        print(
            f"{name:40} false {ends[True] / count:6.1%}  refused {ends['refused'] / count:6.1%}  of {count}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
