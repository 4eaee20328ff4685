"""A table's class probabilities: which columns hold them, whose they are, and what they give."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._notes import Note
from harness.tables._config import TableConfig
from harness.tables._labels import accepted, from_one_hot, holds_members
from harness.tables._lists import holds_lists, unpacked
from harness.tables._names import printable, set_aside
from harness.tables._one_row import (
    blanks_as_zero,
    in_order,
    lacking,
    name_classes,
    no_prediction,
    recalled_headers,
)
from harness.tables._outcomes import NO_VALUE
from harness.tables._reading import Reading
from harness.tables._records import json_text
from harness.tables._spec import NAMES, Say, TableSpec, wildcard
from harness.trace._arrays import as_matrix
from harness.trace._classes import (
    STRANGER,
    class_codes,
    class_names,
    named,
    positions,
    predicted_classes,
    stranger,
    without_affixes,
)
from harness.trace._probabilities import SIGNALS, Recipe, doubt_logits, signals_of
from harness.trace._trace import Trace
from harness.trace._values import header_key, texts

_ENOUGH_ROWS = 20


def add_signals(
    frame: pd.DataFrame, config: TableConfig, spec: TableSpec, kept: Reading | None, labelled: bool, say: Say
) -> tuple[Recipe | None, bool]:
    """Give `frame` its prediction and signals. Later rows with signals and no probabilities are left alone.

    Args:
        kept: The certificate's reading, if these are later rows.
        labelled: Whether the labels are to be compared with the prediction.

    Returns:
        How the signals were made, and whether blank probabilities were taken for 0.
    """
    earlier = kept.probabilities if kept else None
    if earlier and config.probabilities is None:
        headers, names = recalled_headers(list(frame.columns), earlier), list[str]()
    else:
        headers, names = probability_headers(frame, spec)
    if earlier and not headers:
        if "confidence" in frame:
            return None, False
        raise lacking(earlier)
    given, recipe = _matrix(frame, headers, names, config, earlier)
    matrix = _checked(given, recipe, kept, say)
    if earlier and earlier.prediction == "largest" and not config.prediction:
        set_aside(frame, "prediction")
    elif not earlier and "prediction" in frame:
        recipe = _with_prediction(frame["prediction"], recipe)
    signals = _predict(frame, matrix, recipe, say)
    if recipe.prediction == "own" and not kept:
        recipe = _compared(frame["prediction"], matrix, signals["margin"], recipe, say)
    for name in SIGNALS:
        if not spec.columns.get(name):
            set_aside(frame, name)
            frame[name] = signals[name]
    if labelled and recipe.prediction != "unnamed":
        frame["label"] = _class_labels(frame["label"], recipe, say, checked=not kept)
    return recipe, matrix is not given


def _checked(matrix: np.ndarray, recipe: Recipe, kept: Reading | None, say: Say) -> np.ndarray:
    """`matrix`, or a copy with 0 for the blanks that can only be 0."""
    if recipe.logits:
        for note in () if kept else doubt_logits(matrix):
            say(note)
        return matrix
    filled = matrix if kept and not kept.blanks else blanks_as_zero(matrix)
    if filled is not matrix:
        say(
            Note(
                "blank_probabilities", "Blank probabilities were read as 0 where a row's others add up to 1."
            )
        )
    return filled


def _matrix(
    frame: pd.DataFrame, headers: list[Any], names: list[str], config: TableConfig, earlier: Recipe | None
) -> tuple[np.ndarray, Recipe]:
    """Rows x classes, with the classes in the recipe's order. A column of lists leaves the frame."""
    if len(headers) == 1 and holds_lists(frame[headers[0]]):
        matrix, names = unpacked(frame.pop(headers[0]))
    else:
        matrix = as_matrix(frame[headers])
    logits = bool(config.logits or (earlier and earlier.logits))
    if earlier and len(headers) == 1 and np.isnan(matrix).all():
        return np.full((len(matrix), len(earlier.classes)), np.nan), earlier
    columns = [str(header).removesuffix("_in_file") for header in headers]
    if earlier and config.classes is None:
        return matrix[:, in_order(earlier, columns, names, matrix.shape[1])], replace(earlier, logits=logits)
    classes, order = _classes(config.classes, names, matrix.shape[1])
    if order != sorted(order):
        matrix, columns = matrix[:, order], [columns[at] for at in order] if len(columns) > 1 else columns
    prediction = earlier.prediction if earlier else "largest"
    return matrix, Recipe(columns, classes, logits, config.classes is not None, prediction)


def probability_headers(frame: pd.DataFrame, spec: TableSpec) -> tuple[list[Any], list[str]]:
    """The columns that the user means, and the classes that their headers name."""
    free = {str(header): header for header in frame.columns if header not in NAMES}
    by_key = {header_key(name.removesuffix("_in_file")): header for name, header in free.items()} | free
    headers, names = [], []
    for wanted in spec.probabilities:
        if (header := by_key.get(wanted, by_key.get(header_key(wanted)))) is not None:
            headers.append(header)
            continue
        found = [match for name in free if "*" in wanted and (match := wildcard(wanted).fullmatch(name))]
        if not found:
            raise unknown(f"column for {Key('domain.probabilities')}:", wanted, map(printable, free))
        headers += [free[match.string] for match in found]
        names += [match[1] for match in found]
    if len(set(headers)) < len(headers):
        raise InputError(f"{Key('domain.probabilities')} names a column twice. Give each class one column.")
    if len(headers) == 1:
        return headers, []
    if len(set(names)) < len(headers) or not all(name[:1].isalnum() for name in names):
        names = without_affixes(list(map(str, headers)))
    return headers, names


def _classes(given: Any, names: list[str], width: int) -> tuple[list[str], list[int]]:
    """The classes in their proper order, and where each one's probability is."""
    order = list(range(width))
    if names and all(name.isdecimal() for name in names):
        # Sorted as text, prob_10 stands before prob_2.
        order.sort(key=lambda at: float(names[at]))
    if given is None and len(names) == 1:
        raise InputError(
            f"The probabilities name only the class {shown(names[0])}. Give one for every class or, if this is the "
            f"second of two, name both with {Key('domain.classes', ['OTHER', names[0]])}.",
            kind="one_class",
        )
    if given is None:
        return [names[at] for at in order] if names else [str(at) for at in range(max(2, width))], order
    classes = class_names(given, width)
    for case in (str, str.casefold):
        own, wanted = list(map(case, names)), list(map(case, classes))
        if set(own) == set(wanted) and len(set(own)) == width:
            return classes, [*map(own.index, wanted)]
    return classes, order


def _with_prediction(prediction: pd.Series, recipe: Recipe) -> Recipe:
    """The recipe for a table with a prediction of its own, in whose case the classes are then written."""
    codes = class_codes(prediction, recipe.classes)
    if not (codes == STRANGER).any():
        return replace(recipe, prediction="own")
    if recipe.declared:
        raise InputError(
            f"{stranger(prediction, codes, recipe.classes)} {name_classes()}", kind="not_a_class"
        )
    predicted = set(texts(prediction)[1])
    for case in (str.lower, str.upper, str.capitalize):
        classes = list(map(case, recipe.classes))
        if predicted <= set(classes) and len(set(classes)) == len(classes):
            return replace(recipe, classes=classes, prediction="own")
    return replace(recipe, prediction="unnamed")


def _predict(frame: pd.DataFrame, matrix: np.ndarray, recipe: Recipe, say: Say) -> dict[str, np.ndarray]:
    chosen = None
    if "prediction" not in frame:
        if recipe.prediction in ("own", "unnamed"):
            raise no_prediction()
    elif recipe.prediction != "unnamed":
        chosen = class_codes(frame["prediction"], recipe.classes)
        frame["prediction"] = _respelt(frame["prediction"], partial(_as_classes, classes=recipe.classes))
    likeliest, signals = signals_of(matrix, recipe.logits, frame.index, gaps=True, chosen=chosen)
    if "prediction" not in frame:
        frame["prediction"] = predicted_classes(likeliest, recipe.classes)
    if (gaps := np.isnan(signals["confidence"])).any():
        row = gaps.argmax()
        blank = np.flatnonzero(~np.isfinite(matrix[row]))[0] + (matrix.shape[1] == 1)
        said = f"Rows that lack a probability, and so have no signals: {gaps.sum():,}. The first is row "
        say(
            Note("no_probability", said, f"{frame.index[row]}, for the class {shown(recipe.classes[blank])}.")
        )
    return signals


def _compared(
    prediction: pd.Series, matrix: np.ndarray, margin: np.ndarray, recipe: Recipe, say: Say
) -> Recipe:
    """Hold the table's own prediction against the likeliest class."""
    other = margin < 0
    if not other.any():
        return replace(recipe, prediction="same")
    if len(other) >= _ENOUGH_ROWS:
        if matrix.shape[1] == 1 and not recipe.logits and np.nanmin(matrix) >= 0.5:
            raise InputError(
                f"{shown(recipe.columns[0])} is never below 0.5, so it is the probability of whichever class "
                f"was predicted. Name it with {Key('domain.confidence')}, and not with {Key('domain.probabilities')}.",
                kind="not_probabilities",
            )
        if other.mean() > (0.5 if len(recipe.classes) > 2 else 0.9):
            raise InputError(
                f"In {other.mean():.0%} of the rows the prediction is not the likeliest class. {name_classes()} "
                "A single probability is that of the second class.",
                kind="not_likeliest",
            )
    said = (
        f"Rows whose prediction is not the likeliest class: {other.sum():,}, the first being row "
        f"{prediction.index[other.argmax()]}. Their confidence is the probability of the prediction."
    )
    say(Note("not_likeliest", said))
    return recipe


def _class_labels(label: pd.Series, recipe: Recipe, say: Say, *, checked: bool) -> pd.Series:
    """Each label as the name of its class, or as a list of such names. One that has no class stays as it is."""
    classes = recipe.classes
    try:
        label = from_one_hot(label, classes)
    except InputError:
        # Later rows can be served whatever their labels are.
        if checked:
            raise
        return label
    folded = {name.casefold(): name for name in classes}
    folded = folded if len(folded) == len(classes) else {}

    def in_case(names: list[str]) -> list[str]:
        return [folded.get(name.strip().casefold(), name) for name in names]

    def in_lists(names: list[str]) -> list[str]:
        return [json_text(_as_classes(in_case(accepted(name) or [name]), classes)) for name in names]

    if holds_members(label) and all(accepted(name) is None for name in classes):
        return _respelt(label, in_lists)
    label = _respelt(label, in_case)
    if checked:
        _check_labels(label, recipe, say)
    return _respelt(label, partial(_as_classes, classes=classes))


def _check_labels(label: pd.Series, recipe: Recipe, say: Say) -> None:
    """Refuse labels that may be counted from 1, or written another way than the classes."""
    codes = class_codes(label, recipe.classes)
    known, odd = codes >= 0, (codes == STRANGER) & ~label.isin(NO_VALUE).to_numpy()
    by_position = any(name.isdecimal() for name in texts(label[known])[1]) and not any(
        name.isdecimal() or name.lower() in ("true", "false") for name in recipe.classes
    )
    if by_position and not recipe.declared:
        said = f"The labels are numbers, and 0 was taken for the first class, {shown(recipe.classes[0])}."
        say(Note("labels_by_position", said))
    if not odd.any():
        return
    problem = stranger(label[odd], codes[odd], recipe.classes)
    numbered = not recipe.declared and all(name.isdecimal() for name in recipe.classes)
    if by_position or numbered or not known.any():
        raise InputError(f"{problem} {name_classes()}", kind="not_a_class")
    say(Note("not_a_class", f"{problem} Such rows count as errors: {odd.sum():,}."))


def _as_classes(names: list[str], classes: Sequence[str]) -> list[str]:
    return [
        name if at < 0 else classes[at] for name, at in zip(names, positions(names, classes), strict=True)
    ]


def _respelt(values: pd.Series, spell: Callable[[list[str]], list[str]]) -> pd.Series:
    """`values` with their distinct names put through `spell`."""
    codes, names = texts(values)
    recode, distinct = pd.factorize(np.array(spell(names), dtype=object))
    return pd.Series(named(np.append(recode, -1)[codes], list(distinct)), values.index, name=values.name)


def with_classes(trace: Trace, kept: Reading) -> Trace:
    """A trace that was read without the certificate. Classes that nobody named take the certificate's names."""
    reading = Reading.of(trace.provenance)
    if reading.grouping == "one" and kept.grouping != "one":
        raise InputError(
            "These rows have no group column, and the certificate has groups. "
            f"Add one, or name it with {Key('domain.group', 'HEADER')}.",
            kind="no_group",
        )
    if reading.words and not kept.words:
        raise InputError(
            "These confidences are words, and the certificate's were numbers. Give numbers, or certify again.",
            kind="confidence_scale",
        )
    own, earlier = reading.probabilities, kept.probabilities
    if not own or not earlier or own.declared or own.prediction == "unnamed" or reading.grouping == "own":
        return trace
    width = len(own.classes)
    order = np.arange(width)[in_order(earlier, own.columns, own.classes, width)]
    names = {own.classes[at]: name for at, name in zip(order, earlier.classes, strict=True)}
    if all(old == new for old, new in names.items()):
        return trace
    present = [name for name in ("group", "prediction", "label") if name in trace.frame.columns]
    changed = {name: trace.frame[name].map(lambda old: names.get(old, old)) for name in present}
    provenance = {**trace.provenance, **replace(earlier, declared=True).provenance()}
    return replace(trace, frame=trace.frame.assign(**changed), groups=earlier.classes, provenance=provenance)
