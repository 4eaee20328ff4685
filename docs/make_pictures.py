"""Draw the pictures of routes.md: `python docs/make_pictures.py STREAM.csv MODELS.parquet`.

The coverage comes from coverage.csv. benchmarks.md says where the stream and the models' outputs come from.
"""

import sys
from pathlib import Path

import pandas as pd

import harness
from harness.report._plots import Line, Panel, Picture

HERE = Path(__file__).parent


def coverage() -> list[Panel]:
    methods = pd.read_csv(HERE / "coverage.csv").groupby("method")
    lines = [Line(str(name), rows["labels"], rows["coverage"]) for name, rows in methods]
    return [Panel("One unit, at tau 0.9", "labels", "coverage", lines, log_x=True)]


def drift(stream: pd.DataFrame) -> list[Panel]:
    certificate = harness.certify(stream[:1000], tau=0.85, units=1)
    timeline = harness.replay(certificate, stream[1000:], feed=100).timeline()
    right, served = [], []
    for name, rows in timeline.groupby("gate"):
        right.append(Line(str(name), range(1, len(rows) + 1), rows["precision"]))
        served.append(Line(str(name), range(1, len(rows) + 1), rows["share"]))
    return [
        Panel("Right among served", "period", "precision", right, target=0.85),
        Panel("Served", "period", "share", served),
    ]


def cascade(outputs: pd.DataFrame) -> list[Panel]:
    chain = harness.cascade(
        outputs, tau=0.98, review_cost=10 * outputs.groupby("model")["price"].mean().max()
    )
    alone = chain.table()["cost_per_1000_alone"].to_list()
    names = [f"model {place} alone" for place in range(1, len(alone) + 1)]
    line = Line("cost", [*names, "cascade"], [*alone, 1000 * chain.cost])
    return [Panel("Spoken commands, at tau 0.98", "", "cost of 1,000 items, with review", [line])]


if __name__ == "__main__":
    drawn = {
        "coverage.png": coverage(),
        "drift.png": drift(pd.read_csv(sys.argv[1])),
        "cascade.png": cascade(pd.read_parquet(sys.argv[2])),
    }
    for file, panels in drawn.items():
        (HERE / file).write_bytes(Picture(file, panels, "").png)
