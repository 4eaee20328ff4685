"""MAPIE as a peer: one precision controller a unit, at level delta / J, on all the labels."""

import warnings
from collections.abc import Callable

import numpy as np
from mapie.risk_control import (
    BinaryClassificationController,
    FWERBonferroniHolm,
    FWERFixedSequenceTesting,
    FWERProcedure,
)


class _Holm(FWERBonferroniHolm):
    """A threshold that serves nobody has a NaN p-value, at which stock Holm stops. Read it as 1."""

    def run(self, p_values: np.ndarray, delta: float) -> np.ndarray:
        return super().run(np.nan_to_num(p_values, nan=1.0), delta)


class _Sequences(FWERFixedSequenceTesting):
    def run(self, p_values: np.ndarray, delta: float) -> np.ndarray:
        return super().run(np.nan_to_num(p_values, nan=1.0), delta)


# The procedure, and the number of quantile thresholds.
SETTINGS: dict[str, tuple[Callable[[], FWERProcedure], int]] = {
    "mapie holm 10": (_Holm, 10),
    "mapie holm 20": (_Holm, 20),
    "mapie holm 40": (_Holm, 40),
    "mapie 5 sequences": (lambda: _Sequences(5), 40),
}


def thresholds(
    setting: str,
    unit: np.ndarray,
    score: np.ndarray,
    success: np.ndarray,
    units: int,
    tau: float,
    delta: float,
) -> np.ndarray:
    """The lowest threshold that MAPIE certifies in each unit; infinity where there is none."""
    procedure, size = SETTINGS[setting]
    grid = np.unique(np.append(np.quantile(score, np.arange(1, size) / size), 0.0))[::-1]
    found = np.full(units, np.inf)
    for index in np.flatnonzero(np.bincount(unit, minlength=units)):
        controller = BinaryClassificationController(
            lambda x: np.column_stack([1 - x, x]),
            risk="precision",
            target_level=tau,
            confidence_level=1 - delta / units,
            list_predict_params=grid,
            fwer_method=procedure(),
        )
        members = unit == index
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            controller.calibrate(score[members], success[members].astype(int))
        found[index] = controller.valid_predict_params.min(initial=np.inf)
    return found
