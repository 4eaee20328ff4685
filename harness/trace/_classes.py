"""The names of a classifier's classes, and finding a value among them."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown
from harness._keys import Key
from harness._pandas import TEXT
from harness._types import Ints
from harness.trace._arrays import as_array
from harness.trace._values import number, text, texts

# In place of a class's position: for no value, and for one that is no class.
MISSING, STRANGER = -1, -2
_WHOLE = re.compile(r"(-?\d{1,18})(?:[.,]0+)?")
_TRUTH = {"false": "0", "true": "1"}


def class_names(classes: Any, width: int, *, multi_label: bool = False) -> list[str]:
    """The user's classes as text, checked against `width` probabilities a row."""
    ordered = hasattr(classes, "__iter__") and not isinstance(classes, str | bytes | set | frozenset)
    if isinstance(classes, Mapping):
        # As in a Hugging Face model's id2label.
        by_position = {text(key): name for key, name in classes.items()}
        classes = [by_position.get(str(at)) for at in range(len(classes))]
    elif hasattr(classes, "detach"):
        classes = as_array(classes)
    names = [text(name) for name in classes] if ordered else [None]
    if None in names or len(set(names)) < len(names):
        raise InputError(
            f"{Key('domain.classes')} must list distinct names, in the order of the probabilities; "
            f"got {shown(classes)}.",
            kind="bad_classes",
        )
    if len(names) != (width if multi_label else max(2, width)):
        binary = width == 1 and not multi_label
        have = "one number a row stands for two" if binary else f"a row has {width:,} probabilities"
        raise InputError(
            f"{Key('domain.classes')} names {len(names):,} classes, but {have}. Name each class once.",
            kind="class_count",
        )
    return list(map(str, names))


def without_affixes(headers: Sequence[str]) -> list[str]:
    """What tells the headers apart: cat and cow, for prob_cat and prob_cow."""
    stems = [header.rstrip("0123456789") for header in headers]
    if len(set(stems)) == 1 and stems[0] not in headers:
        return [header[len(stems[0]) :] for header in headers]
    rest = _after_shared_words(headers)
    names = [name[::-1] for name in _after_shared_words([header[::-1] for header in rest])]
    return names if all(names) else list(headers)


def _after_shared_words(headers: Sequence[str]) -> list[str]:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*headers, strict=False))
    cut = max((at for at, letters in enumerate(shared, 1) if not letters[0].isalnum()), default=0)
    return [header[cut:] for header in headers]


def class_codes(values: pd.Series, classes: Sequence[str]) -> Ints:
    """Each value's position among `classes`, or MISSING, or STRANGER."""
    codes, names = texts(values)
    return np.array([*positions(names, classes), MISSING])[codes]


def positions(names: Sequence[str], classes: Sequence[str]) -> list[int]:
    """A name is a class as it is spelt or as the same whole number. If no class is a number, 0 is the first."""
    exact = {name: at for at, name in enumerate(classes)}
    if all(name in exact for name in names):
        return [exact[name] for name in names]
    alike = {class_spelling(name): at for at, name in enumerate(classes)}
    if not any(number(name) == number(name) for name in classes if name[-1:].isdigit()):
        alike = {str(at): at for at in range(len(classes))} | alike
    return [exact.get(name, alike.get(class_spelling(name), STRANGER)) for name in names]


def class_spelling(name: str) -> str:
    """One text for 1, 1.0 and true."""
    name = name.strip()
    whole = _WHOLE.fullmatch(name)
    return whole[1] if whole else _TRUTH.get(name.lower(), name)


def stranger(values: pd.Series, codes: Ints, classes: Sequence[str]) -> str:
    """The start of a message about the first value that is no class."""
    at = int(np.argmax(codes == STRANGER))
    some = first_few([*map(shown, classes)], 8)
    return f"Row {values.index[at]}: the {values.name} {shown(values.iloc[at])} is not one of the classes ({some})."


def named(codes: Ints, classes: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(classes, dtype=TEXT))


def predicted_classes(codes: Ints, classes: Sequence[str]) -> pd.Categorical:
    """`named`, where `classes` are all that the model has. The column says so, and a merge or a join keeps that."""
    return pd.Categorical.from_codes(codes, pd.Index(classes, dtype=TEXT, name=_all_of(len(classes))))


def remembered_classes(frame: pd.DataFrame) -> list[str] | None:
    """The model's classes, if the frame or its one group column still carries them, and they hold all its groups."""
    if list(frame.columns).count("group") != 1:
        return None
    classes, kind = frame.attrs.get("classes"), frame["group"].dtype
    # Once unused categories are dropped, the rest were chosen by the rows, and their number no longer fits.
    if isinstance(kind, pd.CategoricalDtype) and kind.categories.name == _all_of(len(kind.categories)):
        classes = classes or list(kind.categories)
    if not isinstance(classes, list):
        return None
    names = [str(text(name)) for name in classes]
    return names if set(texts(frame["group"])[1]) <= set(names) else None


def _all_of(count: int) -> str:
    return f"all {count} classes"
