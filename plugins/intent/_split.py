"""Which rows train the models and which make the trace. No text does both."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note
from harness_plugins._recipes import text_key

# The paper's evaluation pool for CLINC150 is 6.25% out of scope.
_IN_SCOPE_FOR_EACH_OUT = 15


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of the corpus under their own index. `traced` also has a `role`."""

    train: pd.DataFrame
    traced: pd.DataFrame
    notes: tuple[Note, ...]


def split_for_training(rows: pd.DataFrame, share: float, seed: int) -> Split:
    """Draw the pool from the official training and validation rows; the official test rows are `shifted`."""
    test = rows["split"] == "test"
    rest = rows[~test].sample(frac=1, random_state=np.random.default_rng(seed))
    inside, outside = rest[~rest["out_of_scope"]], rest[rest["out_of_scope"]]
    size = round(share * len(inside))
    if len(outside):
        size = min(size, _IN_SCOPE_FOR_EACH_OUT * len(outside))
    pool = pd.concat([inside[:size], outside[: round(size / _IN_SCOPE_FOR_EACH_OUT)]])
    traced = _with_roles(pool, rows[test])
    # Repeats leave the training side, so that the traced population stays as drawn.
    repeated = text_key(inside[size:]["text"]).isin(text_key(traced["text"]))
    train = inside[size:][~repeated]
    if size == 0 or train["intent"].nunique() < 2:
        raise InputError(
            f"domain.eval_share={share} leaves {size} rows to evaluate and {len(train)} to train on, which "
            "must cover two intents. Change it or give more data."
        )
    source = "training and validation" if (rows["split"] == "validation").any() else "training"
    notes = [_pool_note(traced, f"held out at random from the official {source} rows")]
    if repeated.any():
        text = f"{repeated.sum():,} rows were kept out of training because their text is in the trace."
        notes.append(Note("copies_not_trained_on", text))
    if spare := len(outside) - pool["out_of_scope"].sum():
        text = f"{spare:,} out-of-scope rows were left out to keep their share at the paper's 6.25%."
        notes.append(Note("rows_left_out", text))
    return Split(train, traced, tuple(notes))


def split_for_ready_made(rows: pd.DataFrame) -> Split:
    """Trace nothing from the official training split, which such a model has presumably seen."""
    seen = rows[rows["split"] == "train"]
    others = rows[rows["split"] != "train"]
    repeated = text_key(others["text"]).isin(text_key(seen["text"]))
    others = others[~repeated]
    validation, test = others[others["split"] != "test"], others[others["split"] == "test"]
    if len(validation):
        traced, source = _with_roles(validation, test), "the official validation split"
    else:
        traced, source = _with_roles(test, validation), "the official test split"
    notes = (
        _pool_note(traced, source),
        Note(
            "ready_made_model",
            "A ready-made classifier is taken to have trained on the official training split alone. If it was "
            "trained or chosen on the traced rows too, a certificate from them does not hold.",
        ),
        Note(
            "rows_left_out",
            f"{repeated.sum():,} rows were left out because their text is in the training split.",
        ),
    )
    return Split(seen[~seen["out_of_scope"]], traced, notes)


def _with_roles(pool: pd.DataFrame, shifted: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pool.assign(role=""), shifted.assign(role="shifted")]).sort_index()


def _pool_note(traced: pd.DataFrame, source: str) -> Note:
    def size(rows: pd.DataFrame) -> str:
        share = rows["out_of_scope"].mean()
        return f"{len(rows):,} rows" + (f" ({share:.2%} out of scope)" if share else "")

    pool, shifted = traced[traced["role"] == ""], traced[traced["role"] != ""]
    rest = f" The official test split, {size(shifted)}, has the role shifted." if len(shifted) else ""
    return Note("population", f"The pool is {size(pool)}, {source}.{rest}")
