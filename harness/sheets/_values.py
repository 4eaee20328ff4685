"""What an answer can be, and the words for it."""

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._types import Ints
from harness.trace._values import outcomes, undecided

# CANNOT is a row that the labeller gave up on, and DISPUTED one on which labellers disagree. Both count as failures.
NO_LABEL, WRONG, RIGHT, CANNOT, DISPUTED = -1, 0, 1, 2, 3
WORDS = ("wrong", "right", "cannot be labelled", "disputed")


def label_values(cells: pd.Series) -> Ints:
    """RIGHT, WRONG or CANNOT for each cell, or NO_LABEL for a blank. Anything else is refused."""
    try:
        values = np.nan_to_num(outcomes(cells), nan=NO_LABEL)
    except InputError as error:
        error.args = (f"{error} Nothing was recorded.",)
        raise
    return np.where(undecided(cells, by_hand=True), CANNOT, values).astype(np.int8)


def label_value(cell: object) -> int | None:
    """The value of one cell, or None if it holds something else."""
    try:
        return int(label_values(pd.Series([cell], dtype=object))[0])
    except InputError:
        return None
