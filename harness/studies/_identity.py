"""study=identity: predicted against simulated availability."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from harness.certificate._certifier import walk
from harness.report._plots import Line, Panel
from harness.stats._binomial import error_bound, pass_chance
from harness.stats._counts import Counts
from harness.stats._support import required_support
from harness.studies._claims import Claim, Findings, figure, slashed, verdict
from harness.studies._runner import BaseSize, Inputs, Record, Study, Tables, cell_seed
from harness.trace._split import random_for

_DELTA = 0.05
_TAUS, _UNITS = (0.8, 0.9, 0.95), (1, 5, 50, 500)
_SERVED = (30, 100, 300, 1000, 3000, 10_000)
# True errors, as multiples of the error allowed.
_RATIOS = (0.1, 0.5, 0.7, 0.9, 1.0, 1.2)


@dataclass(frozen=True)
class Size(BaseSize):
    draws: int


@dataclass(frozen=True)
class Cell:
    tau: float
    units: int
    draws: int
    seed: int

    def measure(self) -> Iterator[Record]:
        alpha, level, rng = 1 - self.tau, _DELTA / self.units, random_for(self.seed, "errors seen")
        for served, ratio in product(_SERVED, _RATIOS):
            errors, times = np.unique(rng.binomial(served, ratio * alpha, self.draws), return_counts=True)
            counts = Counts(np.full((errors.size, 1, 1), served), errors[:, None, None])
            passed = walk(counts, np.zeros(1, dtype=np.int64), np.array([level]), alpha)[:, 0] >= 0
            row = {"tau": self.tau, "units": self.units, "served": served, "error": ratio * alpha}
            yield (
                "identity",
                row
                | {
                    "draws": self.draws,
                    "predicted": float(pass_chance(served, ratio * alpha, alpha, level)),
                    "simulated": times[passed].sum() / self.draws,
                    "bound_disagrees": times[passed != (error_bound(errors, served, level) <= alpha)].sum(),
                },
            )


def cells(size: Size, inputs: Inputs) -> list[Cell]:
    return [Cell(*each, size.draws, cell_seed(inputs.seed, *each)) for each in product(_TAUS, _UNITS)]


def findings(tables: Tables) -> Findings:
    rows = tables["identity"]
    gap = (rows["simulated"] - rows["predicted"]).abs().mean()
    # E|Z| = sqrt(2 / pi) for a standard normal Z.
    noise = np.sqrt(2 / np.pi * rows["predicted"] * (1 - rows["predicted"]) / rows["draws"]).mean()
    disagreeing = rows["bound_disagrees"].sum()
    by_units = [required_support(0.05, units=units) for units in _UNITS]
    near = required_support(0.09, units=50)
    claims = [
        figure(
            "Mean absolute error is at the level of simulation noise",
            "0.00067",
            gap,
            gap < 1.5 * noise,
            ".5f",
        ),
        figure("The error that simulation noise alone would give", "-", noise, form=".5f"),
        figure(
            "Draws where the test and the Clopper-Pearson bound disagree",
            "0",
            disagreeing,
            not disagreeing,
            ".0f",
            "audit",
        ),
        Claim(
            "Support for 80% availability at error 0.05, J = 1 / 5 / 50 / 500",
            "179 / 287 / 450 / 600",
            slashed(by_units, "d"),
            verdict(by_units == [179, 287, 450, 600]),
            basis="arithmetic",
        ),
        figure("The same at error 0.09, J = 50", "13,407", near, near == 13_407, ",d", "arithmetic"),
    ]
    errors = np.arange(1, 10) / 100
    lines = [
        Line(f"J = {units}", [required_support(error, units=units) for error in errors], errors)
        for units in _UNITS
    ]
    return Findings(
        claims,
        "Each cell draws error counts and puts them through the certifier. The paper does not list its cells; "
        "ours cross 3 targets, 4 levels, 6 supports and 6 error rates. The identity agrees if its error is "
        "under 1.5 times that of simulation noise.",
        panels=[
            Panel("80% availability at tau = 0.9", "served rows needed", "true error", lines, log_x=True)
        ],
        caption="The margin to the target costs far more rows than the number of units does.",
    )


STUDY = Study("The availability identity", Size, cells, findings)
