"""Coverage of a campaign beside certifying as many random labels, and beside the peers.

    python benchmarks/campaigns.py {main,few,general,rounds} --traces FOLDER [--draws N]

The cells are those of certified_coverage.py. The pool is drawn from the trace with replacement, the labels are
asked for in equal rounds, planning labels included, and the gate is judged on the whole trace.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peer
from certified_coverage import DELTA, FEW, GENERAL, MAIN, Cell, other, ours, population
from joblib import Parallel, delayed

import harness
from harness.certificate._certificate import record_of
from harness.design._population import Population, as_frame
from harness.report._screen import Screen
from harness.report._text import Table
from harness.stats._counts import effective_units
from harness.trace._rows import Rows

POOL = 50_000
Method = Callable[[Population, Rows, Cell, int], tuple[float, bool, float]]


def campaign(
    world: Population, pool: Rows, cell: Cell, seed: int, rounds: int = 10, times: float | None = None
) -> tuple[float, bool, float]:
    """`times` makes the pool that many times the budget."""
    frame = as_frame(pool)[: POOL if times is None else round(times * cell.n)]
    run = harness.Campaign(
        frame.drop(columns="success"), cell.tau, DELTA, cell.units, cell.n, pool.names, seed
    )
    for _ in range(rounds):
        rows = run.ask(cell.n // rounds)
        run.tell(rows.assign(success=frame["success"][rows.index]))
    certificate = run.certificate()
    return *world.judge(certificate), effective_units(world.counts(record_of(certificate).plan).served[:, -1])


def at_random(method: Method) -> Method:
    return lambda world, pool, cell, seed: method(world, pool.take(slice(cell.n)), cell, seed)


OURS: dict[str, Method] = {"campaign": campaign, "certify": at_random(partial(ours, harness.Planner()))}
PEERS = {name: at_random(partial(other, name)) for name in ("mapie 5 sequences", *peer.ZUGZWANG)}
PEERS |= {name: partial(other, name) for name in peer.BARGAIN}
LIMITS = {f"{rounds} rounds": partial(campaign, rounds=rounds) for rounds in (1, 3)}
LIMITS |= {f"pool of {times} budgets": partial(campaign, times=times) for times in (1, 2, 5)}
SUITES = {
    "main": (MAIN, OURS | PEERS),
    "few": (FEW, OURS | PEERS),
    "general": (GENERAL, OURS),
    "rounds": ([cell for cell in MAIN if cell.n <= 3000], OURS | LIMITS),
}


def measure(cell: Cell, methods: dict[str, Method], folder: Path, draws: int) -> list[dict]:
    world, records = population(cell.trace, folder), []
    units = len(world.atoms.names) if cell.units == "groups" else int(cell.units)
    for draw in range(draws):
        pool = world.draw(POOL, np.random.default_rng([draw, *f"pool {cell}".encode()]))
        for name, method in methods.items():
            coverage, false, effective = method(world, pool, cell, draw)
            found = {
                "draw": draw,
                "method": name,
                "coverage": coverage,
                "false": false,
                "even": effective / units,
            }
            records.append(vars(cell) | found)
    return records


def overall(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    table = runs.groupby("method", sort=False).agg(
        all=("coverage", "mean"), false_rate=("false", "mean"), effective_over_J=("even", "mean")
    )
    table.insert(1, "se", runs.groupby(["method", "draw"])["coverage"].mean().groupby("method").sem())
    return table.join(runs.pivot_table("coverage", "method", by).add_prefix(f"{by}=")).reset_index()


def by_family(runs: pd.DataFrame) -> pd.DataFrame:
    means = runs.pivot_table("coverage", ["family", "draw"], "method", sort=False)
    means["gap"] = means["campaign"] - means["certify"]
    families = means.groupby("family", sort=False)
    return families.mean().assign(se=families["gap"].sem()).reset_index()


def labels_to_match(runs: pd.DataFrame) -> pd.DataFrame:
    """Interpolated in log labels. Empty where the most labels tried do not match the campaign."""
    curves = runs.pivot_table("coverage", "method", "n", sort=False).sort_index(axis=1)
    needed = {
        f"to match {n:,}": [
            np.exp(
                np.interp(
                    curves.loc["campaign", n],
                    np.maximum.accumulate(line),
                    np.log(curves.columns),
                    right=np.nan,
                )
            )
            for line in curves.to_numpy()
        ]
        for n in curves.columns[:-1]
    }
    return (
        pd.DataFrame(needed, curves.index)
        .round(-2)
        .astype("Int64")
        .astype(object)
        .where(pd.notna, None)
        .reset_index()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--traces", type=Path, required=True, help="the folder of NAME.csv.gz traces")
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="METHOD", help="run just these methods")
    parser.add_argument("--csv", type=Path, help="also write every run here")
    args = parser.parse_args()
    cells, methods = SUITES[args.suite]
    methods = {name: methods[name] for name in args.only or methods}
    batches = Parallel(args.jobs)(delayed(measure)(cell, methods, args.traces, args.draws) for cell in cells)
    runs = pd.DataFrame([record for batch in batches for record in batch])
    if args.csv:
        runs.to_csv(args.csv, index=False)
    screen = Screen()
    screen.show(
        Table.of(overall(runs, "units" if args.suite in ("main", "rounds") else "n"), "Mean coverage")
    )
    if args.suite == "general":
        screen.show(Table.of(by_family(runs), "By family"))
    if args.suite == "main":
        screen.show(Table.of(labels_to_match(runs), "Labels that each method needs to match a campaign"))


if __name__ == "__main__":
    main()
