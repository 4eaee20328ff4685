"""What an answer can be, and the words for it."""

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._types import Ints
from harness.trace._values import outcomes

# CANNOT is a row that the labeller gave up on, and DISPUTED one on which labellers disagree. Both count as failures.
NO_LABEL, WRONG, RIGHT, CANNOT, DISPUTED = -1, 0, 1, 2, 3
WORDS = ("wrong", "right", "cannot be labelled", "disputed")
_SPELLINGS = {
    **dict.fromkeys(("right", "ok", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), RIGHT),
    **dict.fromkeys(("wrong", "falsch", "faux", "falso", "onwaar"), WRONG),
    **dict.fromkeys(
        ("?", "skip", "skipped", "unsure", "unknown", "cannot tell", "n/a", WORDS[CANNOT]), CANNOT
    ),
}


def label_values(cells: pd.Series) -> Ints:
    """RIGHT, WRONG or CANNOT for each cell, or NO_LABEL for a blank. Anything else is refused."""
    spelt = np.array(
        [_SPELLINGS.get(str(cell).strip().lower(), NO_LABEL) for cell in cells.tolist()], dtype=np.int8
    )
    try:
        plain = outcomes(cells.where(spelt == NO_LABEL) if (spelt != NO_LABEL).any() else cells)
    except InputError as error:
        raise InputError(
            f"{error} For a row that cannot be labelled, write ?. Nothing was recorded.",
            kind="not_an_outcome",
        ) from None
    return np.where(spelt != NO_LABEL, spelt, np.nan_to_num(plain, nan=NO_LABEL)).astype(np.int8)


def label_value(cell: object) -> int | None:
    """The value of one cell, or None if it holds something else."""
    try:
        return int(label_values(pd.Series([cell], dtype=object))[0])
    except InputError:
        return None
