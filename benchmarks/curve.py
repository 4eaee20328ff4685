"""Coverage against labels at one unit and at ten, from what `campaigns.py few` and `main` wrote with --csv.

python benchmarks/curve.py few.csv main.csv > docs/coverage.csv
"""

import sys

import pandas as pd

NAMES = {"campaign": "campaign", "certify": "certify", "zugzwang": "zugzwang", "mapie 5 sequences": "MAPIE"}
NAMES["bargain 20"] = "BARGAIN"

if __name__ == "__main__":
    runs = pd.concat(map(pd.read_csv, sys.argv[1:]))
    runs = runs[runs["units"].isin([1, 10])].assign(
        labels=lambda x: x["n"], method=lambda x: x["method"].map(NAMES)
    )
    runs.groupby(["labels", "units", "method"])["coverage"].mean().round(3).to_csv(sys.stdout)
