"""Signals from class probabilities. Nothing here sees a label."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harness.plugin import InputError, probability_signals
from harness_plugins._keys import spelt


def probabilities(logits: np.ndarray) -> np.ndarray:
    """Softmax over the last axis, in float64 so that high confidences do not all round to 1."""
    from scipy.special import softmax

    if not np.isfinite(logits).all():
        raise InputError(
            f"The model gave scores that are not finite. Set {spelt('precision', 'fp32')}.",
            kind="scores_not_finite",
        )
    return softmax(logits.astype(np.float64), axis=-1)


def class_signals(
    main: np.ndarray, passes: Sequence[np.ndarray] = (), auxiliaries: Sequence[np.ndarray] = ()
) -> pd.DataFrame:
    """The `predicted` class number and the signals, from arrays of rows x classes.

    Args:
        main: The predictor's probabilities.
        passes: Its scores under dropout. `disagreement` is the share that choose another class.
        auxiliaries: Other models' probabilities. `aux_agreement` is the share that choose the predicted
            class, and `aux_confidence` is the mean probability that they give it.
    """
    signals = probability_signals(main)
    predicted, columns = signals["predicted"].to_numpy(), {}
    if len(passes):
        columns["disagreement"] = np.mean([one.argmax(axis=1) != predicted for one in passes], axis=0)
    if len(auxiliaries):
        rows = np.arange(len(main))
        columns["aux_agreement"] = np.mean([one.argmax(axis=1) == predicted for one in auxiliaries], axis=0)
        columns["aux_confidence"] = np.mean([one[rows, predicted] for one in auxiliaries], axis=0)
    return signals.assign(**columns)
