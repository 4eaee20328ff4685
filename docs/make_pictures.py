"""Draw the pictures of routes.md: `python docs/make_pictures.py ELECTRICITY.csv COMMAND.parquet`.

The coverage comes from coverage.csv, which the benchmarks write. The other two are run here, on the stream of
electricity prices and the models' outputs on spoken commands. benchmarks.md says where those come from.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib import rc_context, ticker
from matplotlib.figure import Figure

import harness

HERE = Path(__file__).parent
BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#8792a0"
STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "legend.frameon": False,
    "grid.alpha": 0.25,
}
PERCENT, WHOLE = ticker.PercentFormatter(1, decimals=0), "{x:,.0f}"
METHODS = {
    "campaign": ("A campaign", ORANGE, "o-"),
    "certify": ("certify", BLUE, "s-"),
    "BARGAIN": ("BARGAIN", PINK, "v--"),
    "zugzwang": ("zugzwang", GREEN, "^--"),
    "MAPIE": ("MAPIE", GREY, "D--"),
}
LABELS = 3000


def figure(title: str, height: float = 3.5) -> Figure:
    made = Figure(figsize=(7.6, height), layout="constrained")
    made.suptitle(title, x=0.01, ha="left")
    return made


def coverage(runs: pd.DataFrame) -> Figure:
    made = figure("Traffic certified at 90% precision, on three public classifier traces")
    panels = made.subplots(1, runs["units"].nunique(), sharey=True, squeeze=False)[0]
    for axes, (units, rows) in zip(panels, runs.groupby("units"), strict=True):
        for method, (name, colour, style) in METHODS.items():
            own, ours = rows[rows["method"] == method], "--" not in style
            if len(own):
                axes.plot(own["labels"], own["coverage"], style, color=colour, label=name, ms=4, lw=1 + ours)
        axes.set(
            title="One unit" if units == 1 else f"{units} units", xscale="log", xlabel="labels", ylim=(0, 0.8)
        )
        axes.set_xticks(rows["labels"].unique())
        axes.xaxis.set_major_formatter(WHOLE)
        axes.yaxis.set_major_formatter(PERCENT)
        axes.minorticks_off()
        axes.grid()
    panels[0].set_ylabel("coverage")
    panels[0].legend(loc="lower right")
    return made


def drift(stream: pd.DataFrame, tau: float = 0.85) -> Figure:
    certificate = harness.certify(stream[:1000], tau=tau, units=1)
    timeline = harness.replay(certificate, stream[1000:], feed=100).timeline(40)
    made = figure("A model of electricity prices goes bad for a while, and recovers")
    right, served = made.subplots(1, 2)
    for (gate, rows), colour in zip(timeline.groupby("gate"), (BLUE, ORANGE), strict=True):
        so_far = 1 - rows["errors"].cumsum() / rows["served"].cumsum()
        right.plot(rows["rows"], so_far, color=colour, lw=2, label=f"{gate} gate")
        served.plot(rows["rows"], rows["share"], color=colour, lw=2)
    right.axhline(tau, color="black", ls="--", lw=1, label="target")
    right.set(title="Right, of all outputs served so far")
    right.yaxis.set_major_locator(ticker.MultipleLocator(0.05))
    right.legend()
    served.set(title="Share served at the time", ylim=(0, 1.02))
    for axes in right, served:
        axes.set(xlabel="outputs since the gate was certified", xlim=(0, None))
        axes.xaxis.set_major_locator(ticker.MultipleLocator(10_000))
        axes.xaxis.set_major_formatter(WHOLE)
        axes.yaxis.set_major_formatter(PERCENT)
        axes.grid()
    return made


def cascade(outputs: pd.DataFrame, tau: float = 0.98) -> Figure:
    """The report's own estimates, from a random sample of the items. A review costs ten of the dearest calls."""
    review = 10 * outputs.groupby("model")["price"].mean().max()
    sample = outputs["id"].drop_duplicates().sample(LABELS, random_state=0)
    chain = harness.cascade(outputs[outputs["id"].isin(sample)], tau=tau, review_cost=review)
    alone = chain.table().sort_values("cost_per_1000_alone")
    ways = [
        ("A cascade", 1000 * chain.cost, chain.coverage),
        *zip(alone["model"] + " alone", alone["cost_per_1000_alone"], alone["coverage_alone"], strict=True),
        ("No model", 1000 * review, 0),
    ]
    names, total, served = (pd.Series(each) for each in zip(*ways, strict=True))
    reviews = 1000 * review * (1 - served)
    made = figure(f"Recognising spoken commands at {tau:.0%} precision, from {LABELS:,} labels", 3.2)
    axes = made.subplots()
    axes.barh(names, total - reviews, color=BLUE, label="calls to models")
    bars = axes.barh(
        names, reviews, left=total - reviews, color="#c9d1da", label="reviews of what is not served"
    )
    axes.bar_label(bars, [f"${cost:.0f}, serves {share:.0%}" for _, cost, share in ways], padding=4)
    axes.set(xlabel="cost of 1,000 items, in dollars", xlim=(0, 1.25 * total.max()))
    axes.invert_yaxis()
    axes.legend(loc="upper right")
    return made


if __name__ == "__main__":
    with rc_context(STYLE):
        drawn = {
            "coverage.png": coverage(pd.read_csv(HERE / "coverage.csv")),
            "drift.png": drift(pd.read_csv(sys.argv[1])),
            "cascade.png": cascade(pd.read_parquet(sys.argv[2])),
        }
        for file, picture in drawn.items():
            picture.savefig(HERE / file, dpi=130)
