"""Each bundled trace's size and accuracy, and how well its score and its main signal rank the rows.

The score is fitted while certifying a random half of the rows, and ranks the other half. Its AUROC is the mean
of ten halvings.
"""

from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import harness
import harness_plugins

if __name__ == "__main__":
    for path in sorted(Path(harness_plugins.__file__).parent.glob("*/*.parquet")):
        trace = harness.load_trace(path)
        rows = trace.frame.drop(columns="cluster", errors="ignore")
        rows = rows[rows["role"] != "shifted"] if "role" in rows else rows
        areas = []
        for seed in range(10):
            half = rows.sample(frac=0.5, random_state=seed)
            rest = rows.drop(index=half.index)
            score = harness.certify(half, seed=seed, groups=set(rows["group"])).explain(rest)["score"]
            areas.append(roc_auc_score(rest["success"], score))
        signal = roc_auc_score(rows["success"], rows["confidence" if "confidence" in rows else "agreement"])
        figures = (f"{x:.3f}" for x in (rows["success"].mean(), np.mean(areas), signal))
        print(path.stem, f"{len(rows):,}", len(trace.groups), *figures, sep=" | ")
