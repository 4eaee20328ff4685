"""Success from a prediction and a label, and doubts about a column that is only called success."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness._pandas import TEXT
from harness._types import Bools, Ints
from harness.tables._labels import accepted, as_text, holds_members
from harness.tables._spec import Say
from harness.trace import _values
from harness.trace._values import header_key

NO_VALUE = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N")
# Below this many rows, a weak model could really miss every label, and a good one get them all.
_ENOUGH_ROWS = 20
# Headers, as `header_key` gives them, that say whether an output was right.
_VERDICT = re.compile(
    r"(.*\.)?((is|was)?(correct|right|pass|passed)|correctness|outcome|verdict|grade|judge?ment)"
)
# These may be a verdict, and count only against a success that never fails.
_GRADE = re.compile(
    r"(.*\.)?(score|acc|accuracy|(exact)?match|em|result|reward|eval|evaluation|rating|status)"
)
# These may as well be the classes of a yes-or-no question.
_YES_OR_NO = re.compile(r"\s*([01](\.0*)?|true|false|yes|no|[tfyn])\s*", re.IGNORECASE)


def outcomes(prediction: pd.Series, label: pd.Series, source: str, say: Say) -> np.ndarray:
    """1 where the two agree, 0 where they differ, NaN where the label is missing.

    Any doubt counts as an error, which can cost coverage but cannot make a certificate false.
    """
    predicted_at, predicted = spellings(prediction)
    true_at, true = spellings(label)
    blank = true == ""
    placeholder = true.isin(NO_VALUE) & ~true.isin(predicted)
    if placeholder.any():
        word = shown(true[placeholder][0])
        if true[~placeholder & ~blank].str.fullmatch(r"-?\d+").all():
            blank |= placeholder
            say(
                Note(
                    "no_label",
                    f"The label {word}, among labels that are numbers, was read as a missing label.",
                )
            )
        else:
            said = (
                f"The label {word} is never predicted, so it counts as an error. Empty it to mean no label."
            )
            say(Note("never_predicted", said))
    codes, _ = pd.factorize(predicted.append(true))
    labelled = ~blank[true_at]
    same = codes[: len(predicted)][predicted_at] == codes[len(predicted) :][true_at]
    if holds_members(label) and not holds_members(prediction):
        same |= _is_accepted(predicted_at, predicted, true_at, true)
        say(
            Note(
                "accepted_labels",
                "Where the label is a list, a prediction is right if it is any member of it.",
            )
        )
    if (
        labelled.sum() >= _ENOUGH_ROWS
        and not (same & labelled).any()
        and not true[~blank].isin(predicted).any()
    ):
        at = labelled.argmax()
        raise InputError(
            f"{source}: no label is ever predicted. Row {label.index[at]} has the prediction "
            f"{shown(prediction.iloc[at])} and the label {shown(label.iloc[at])}. "
            "Write both columns the same way, as names or as numbers.",
            kind="never_predicted",
        )
    if count := int((labelled & (predicted == "")[predicted_at]).sum()):
        say(Note("no_prediction", f"Rows with a label and no prediction count as errors: {count:,}."))
    folded, _ = pd.factorize(predicted.append(true).str.lower())
    alike = folded[: len(predicted)][predicted_at] == folded[len(predicted) :][true_at]
    if (near := alike & ~same & labelled).any():
        said = f"Rows whose prediction and label differ only in case count as errors: {near.sum():,}, "
        say(Note("differ_in_case", said, f"the first being row {label.index[near.argmax()]}."))
    return same.astype(np.int8) if labelled.all() else np.where(labelled, same, np.nan)


def _is_accepted(predicted_at: Ints, predicted: pd.Index, true_at: Ints, true: pd.Index) -> Bools:
    """Whether each row's prediction is a member of its label's list."""
    members = pd.Series([accepted(name) for name in true], dtype=object).explode().dropna()
    at, names = spellings(members)
    codes, distinct = pd.factorize(predicted.append(names))
    pairs = members.index.to_numpy() * len(distinct) + codes[len(predicted) :][at]
    return np.isin(true_at * len(distinct) + codes[predicted_at], pairs)


def doubt_success(frame: pd.DataFrame, source: str, say: Say, *, later: bool) -> None:
    """Object to a `success` that nobody chose, where another column says that its successes were wrong.

    In a log, success often means only that the request returned. Which column is the evidence is never guessed.
    """
    rivals = [name for name in frame if name == "label" or _may_judge(header_key(str(name)))]
    success = _as_outcomes(frame["success"]) if rivals and len(frame) >= _ENOUGH_ROWS else None
    if success is None:
        return
    constant = not (success == 0).any()
    for header, failed, key, plain in _other_verdicts(frame, rivals, constant):
        if not (against := failed & (success == 1)).any():
            continue
        note = Note(
            "doubtful_success",
            f"The column success {'never fails, and ' * constant}may only mean that the request returned: by "
            f"{shown(header)}, {against.sum():,} of its successes are wrong, the first being row "
            f"{frame.index[against.argmax()]}. If {shown(header)} says which outputs are right, set ",
            key,
            ". If success does, set ",
            Key("domain.success", "success"),
            ".",
            severity=Severity.WARNING if later else Severity.VOID,
        )
        if constant and plain and not later:
            raise InputError(f"{source}: {note}", kind=note.kind)
        return say(note)
    return None


def _may_judge(key: str) -> bool:
    return bool(_VERDICT.fullmatch(key) or _GRADE.fullmatch(key))


def _other_verdicts(
    frame: pd.DataFrame, headers: list[str], constant: bool
) -> Iterator[tuple[str, Bools, Key, bool]]:
    """Each column's failures, the key that would use it, and whether it can be nothing but a verdict.

    A true class is held only against a success that never fails, since a judge may accept other answers.
    """
    for header in headers if frame.columns.is_unique else ():
        plain = not _GRADE.fullmatch(header_key(header))
        verdicts = _as_outcomes(frame[header]) if plain or constant else None
        if header == "label" and (constant or verdicts is not None):
            label = as_text(frame["label"])
            names = spellings(label)[1].drop("", errors="ignore")
            guide = next((name for name in ("prediction", "group") if name in frame), None)
            if guide and names.isin(spellings(predicted := as_text(frame[guide]))[1]).any():
                if constant and guide == "prediction":
                    wrong = outcomes(predicted, label, "", lambda note: None) == 0
                    yield header, wrong, Key("domain.label", header), False
                continue
            plain = verdicts is not None and not any(map(_YES_OR_NO.fullmatch, names))
        if verdicts is not None and (plain or constant):
            yield header, verdicts == 0, Key("domain.success", header), plain


def _as_outcomes(cells: pd.Series) -> np.ndarray | None:
    try:
        return _values.outcomes(cells)
    except InputError:
        return None


def spellings(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the column's values, and those values as they are compared.

    A whole number loses the `.0` that a float column gave it, but 007 stays apart from 7 and 1.10 from 1.1.
    """
    at, values = pd.factorize(column, use_na_sentinel=False)
    text = pd.Index(values.astype(TEXT)).fillna("").str.strip().str.normalize("NFC")
    return at, text.str.replace(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0{4,}$", r"\1\2", regex=True)
