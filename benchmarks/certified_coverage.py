"""Certified coverage of our planner, the paper's, MAPIE and zugzwang, with each trace taken as the population.

    python benchmarks/certified_coverage.py {main,few,general,parts} --traces FOLDER [--draws N]

Every method gets the same n rows, drawn with replacement, and its gate is judged on the whole trace.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import peer
from joblib import Parallel, delayed

import harness
from harness import Planner
from harness._plugins import load_plugins, trace_of
from harness.certificate._certificate import record_of
from harness.design._population import Population, as_frame
from harness.plan._partitions import heaviest_first
from harness.report._screen import Screen
from harness.report._text import Table
from harness.stats._counts import effective_units
from harness.studies._generator import Generator
from harness.trace._rows import SHIFTED, Rows
from harness.trace._validate import as_trace, validate

DELTA = 0.1
NEWS, CIFAR, IMAGENET, MMLU = "20news_cleanlab", "cifar100_resnet110", "imagenet_resnet101", "mmlu_llama13b"
GENERATED = {"zipf": Generator(groups=50, traffic="zipf"), "weak": Generator(error=0.08, score="weak")}
GENERATED["noise"] = Generator(error=0.08, score="uninformative")
BUNDLED = ("bfcl", "banking77", "clinc150", "hwu64", "civil_comments", "dermamnist", "movielens")
PARTS = {
    "score=paper": Planner(score="paper"),
    "score=confidence": Planner(score="confidence"),
    "partition=mixed": Planner(partition="mixed"),
    "partition=support": Planner(partition="support"),
    "grid=uniform": Planner(grid="uniform"),
    "start=walk": Planner(start="walk"),
    "start=projected": Planner(start="projected"),
    "budget=equal": Planner(budget="equal"),
    "budget=predictive": Planner(budget="predictive"),
    "share=0.25": Planner(share=0.25),
    "reserve=0": Planner(reserve=0),
}


@dataclass(frozen=True)
class Cell:
    family: str
    trace: str
    n: int
    units: int | str
    tau: float


def cells(family: str, traces: tuple, sizes: tuple, units: tuple, taus: tuple = (0.9,)) -> list[Cell]:
    return [Cell(family, *values) for values in product(traces, sizes, units, taus)]


MAIN = cells("benchmark", (NEWS, CIFAR, IMAGENET), (1000, 3000, 10000), (1, 5, 10))
FEW = [cell for n in (100, 300) for cell in cells(f"{n} labels", (NEWS, CIFAR, IMAGENET), (n,), (1,))]
GENERAL = [
    *cells("bfcl", ("bfcl",), (1000, 3000), (1, 4), (0.9, 0.95)),
    *cells("GPT-3.5", ("qa_gpt35",), (1000, 3000), (1, 4), (0.8, 0.9)),
    *cells("Llama-3 70B", ("qa_llama3_70b",), (1000, 3000), (1, 4), (0.9, 0.95)),
    *cells("stated confidence", ("qa_stated_sonnet4",), (1000, 3000), (1, 4), (0.9, 0.95)),
    *cells("MMLU", (MMLU,), (3000,), (1, 4), (0.6, 0.8)),
    *cells("Zipf traffic", ("zipf",), (1000, 3000), (5, 10)),
    *cells("weak score", ("weak",), (1000, 3000), (1, 5)),
    *cells("useless score", ("noise",), (1000, 3000), (1, 5)),
    *cells("tau 0.8", (CIFAR, IMAGENET), (3000,), (1, 5), (0.8,)),
    *cells("tau 0.95, 0.99", (NEWS, CIFAR), (10000,), (1, 5), (0.95, 0.99)),
    *cells("units=groups", (NEWS, "zipf"), (3000, 10000), ("groups",)),
    *cells("200 labels", (NEWS, CIFAR, "bfcl"), (200,), (1, 2), (0.8, 0.9)),
    *cells("other domains", BUNDLED[1:], (3000,), (1, 4)),
]


def population(name: str, folder: Path) -> Population:
    if name in GENERATED:
        return GENERATED[name].population()
    if name in BUNDLED:
        domain = load_plugins().domain(name)
        data = validate(trace_of(domain, domain.config()))
        return Population.of(data.rows if data.role is None else data.rows.take(data.role != SHIFTED))
    return Population.of(validate(as_trace(pd.read_csv(folder / f"{name}.csv.gz"))).rows)


def ours(planner: Planner, world: Population, rows: Rows, cell: Cell, seed: int) -> tuple[float, bool, float]:
    if planner.score == "confidence" and "confidence" not in rows.signals:
        planner = replace(planner, score=None)
    with warnings.catch_warnings(action="ignore", category=harness.HarnessWarning):
        certificate = harness.certify(as_frame(rows), cell.tau, DELTA, cell.units, planner, rows.names, seed)
    return *world.judge(certificate), effective_units(world.counts(record_of(certificate).plan).served[:, -1])


def other(setting: str, world: Population, rows: Rows, cell: Cell, seed: int) -> tuple[float, bool, float]:
    """A peer gets units of equal traffic, and thresholds the trace's main signal."""
    groups, atoms = len(rows.names), world.atoms
    units = groups if cell.units == "groups" else int(cell.units)
    sizes = np.bincount(rows.group, minlength=groups) + np.random.default_rng(seed).random(groups)
    unit = heaviest_first(sizes, units)
    signal = "confidence" if "confidence" in rows.signals else "agreement"
    given = setting, unit[rows.group], rows.signals[signal], rows.success, units, cell.tau, DELTA
    found = peer.bargain_thresholds(*given, cell.n) if setting in peer.BARGAIN else peer.thresholds(*given)
    placed = unit[atoms.group]
    mass = world.mass * (atoms.signals[signal] >= found[placed])
    false = np.bincount(placed, mass * ~atoms.success) > (1 - cell.tau) * np.bincount(placed, mass) * (
        1 + 1e-12
    )
    return mass.sum(), false.any(), effective_units(np.bincount(placed, world.mass))


def measure(cell: Cell, methods: dict, folder: Path, draws: int) -> list[dict]:
    world, records = population(cell.trace, folder), []
    units = len(world.atoms.names) if cell.units == "groups" else int(cell.units)
    for draw in range(draws):
        rows = world.draw(cell.n, np.random.default_rng([draw, *repr(cell).encode()]))
        for name, method in methods.items():
            coverage, false, effective = (other if isinstance(method, str) else ours)(
                method, world, rows, cell, draw
            )
            records.append(
                vars(cell)
                | {
                    "draw": draw,
                    "method": name,
                    "coverage": coverage,
                    "false": false,
                    "even": effective / units,
                }
            )
    return records


def tables(runs: pd.DataFrame, suite: str) -> Iterator[Table]:
    by_method = runs.groupby("method", sort=False)
    overall = by_method.agg(
        all=("coverage", "mean"), false_rate=("false", "mean"), effective_over_J=("even", "mean")
    )
    overall.insert(1, "se", runs.groupby(["method", "draw"])["coverage"].mean().groupby("method").sem())
    by = "units" if suite == "main" else "family"
    split = runs.pivot_table("coverage", "method", by, sort=False)
    yield Table.of(
        overall.join(split.add_prefix("J=") if suite == "main" else split).reset_index(), "Mean coverage"
    )
    if suite == "parts" or "sequence" not in by_method.groups or len(by_method) == 1:
        return
    keys = ["trace", "n", "units", "tau"]
    wide = runs.astype({"units": str}).pivot_table("coverage", [*keys, "draw"], "method")
    gaps = []
    for key, part in wide.groupby(keys):
        best = part.drop(columns="sequence").mean().idxmax()
        gap = part["sequence"] - part[best]
        gaps.append([*key, part["sequence"].mean(), best, gap.mean(), gap.sem()])
    worst = pd.DataFrame(gaps, columns=[*keys, "sequence", "best other", "gap", "se"]).nsmallest(8, "gap")
    yield Table.of(worst, "The cells where sequence does worst against the best other method")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=["main", "few", "general", "parts"])
    parser.add_argument("--traces", type=Path, required=True, help="the folder of NAME.csv.gz traces")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="METHOD", help="run just these methods")
    parser.add_argument("--csv", type=Path, help="also write every run here")
    args = parser.parse_args()
    papers = {name: Planner(name) for name in ("heldout", "direct", "support", "random")}
    papers["heldout, raw confidence"] = Planner("heldout", score="confidence")
    methods = {"sequence": Planner()} | (
        PARTS if args.suite == "parts" else papers | {name: name for name in (*peer.SETTINGS, *peer.ZUGZWANG)}
    )
    methods = {name: methods[name] for name in args.only or methods}
    chosen = {"main": MAIN, "few": FEW, "general": GENERAL, "parts": MAIN + GENERAL}[args.suite]
    batches = Parallel(args.jobs)(delayed(measure)(cell, methods, args.traces, args.draws) for cell in chosen)
    runs = pd.DataFrame([record for batch in batches for record in batch])
    if args.csv:
        runs.to_csv(args.csv, index=False)
    for table in tables(runs, args.suite):
        Screen().show(table)


if __name__ == "__main__":
    main()
