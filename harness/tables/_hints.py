"""Guesses at which column is which. Only for suggestions: a wrong guess would certify the wrong thing.

Keys are suggested only after they were tried on the table's first rows.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._keys import Key, as_one_call, together
from harness._notes import Note
from harness._pandas import TEXT
from harness.tables._confidence import in_words
from harness.tables._labels import as_text, holds_members
from harness.tables._names import listed
from harness.tables._records import encodable
from harness.tables._spec import LIKE_PROBABILITIES, NAMES
from harness.trace._classes import without_affixes
from harness.trace._columns import KNOWN_SIGNALS
from harness.trace._nested import inside
from harness.trace._values import numbers, outcomes, texts

Keys = dict[str, Any]
# Whether a table can be read with these keys.
Works = Callable[[pd.DataFrame, Keys], bool]

_ROWS = 2000
_LIKELY = {
    "prediction": r"pred|^y_?hat$|^output$|^guess$|choice$|^model.(answer|output|label)$",
    "label": r"true|truth|gold|label|annotat|target|actual|expected|^gt[_ .-]"
    r"|^(y|gt|y.test|answer|correct.(answer|class))$",
    "group": r"class|categor|intent|tool|subject|task|topic|group",
    "success": r"correct|^ok$|pass|outcome|succe",
    "confidence": r"conf|prob|score",
}
_KEYS_FOR = {"outcome": {"success", "label"}, "confidence": {"confidence", "probabilities"}}
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*(e[-+]?\d+)?|\d(\.0*)?e-\d+", re.IGNORECASE)
_PLAIN = re.compile(r"[\w.* -]{1,80}", re.ASCII)
_COUNT = re.compile(r"(^|[._ -])(total|count|num|n|id|ids)([._ -]|$)")
# How far into lists and records a hint looks, and in how many rows.
_DEPTH, _OPENED_ROWS, _OPENED_COLUMNS = 10, 200, 200


def all_values(frame: pd.DataFrame) -> bool:
    """Whether the headers are all numbers, and some of them fractions, so that they can only be a row."""
    cells = [word for header in frame for word in _as_typed(header).replace(",", ".").split()]
    return any(map(_FRACTION.fullmatch, cells)) and bool(np.isfinite(numbers(pd.Series(cells))).all())


def no_header(frame: pd.DataFrame, source: str, works: Works) -> InputError:
    numbered = frame.set_axis([f"column_{at + 1}" for at in range(len(frame.columns))], axis=1)
    keys = {"header": False} | _best_keys(numbered, works)
    return InputError(
        f"{source} starts with {listed(frame)}, which look like values. Try {_spelt(keys)}. That reads the first "
        "row as data, and calls the columns column_1, column_2 and so on. Or name them in order, as in "
        f"{Key('domain.header', ['label', 'prediction', 'confidence'])}.",
        kind="no_header",
    )


def no_group(frame: pd.DataFrame, source: str, works: Works) -> InputError:
    if _starts_with_values(frame):
        return no_header(frame, source, works)
    group, prediction, label = (Key(f"domain.{key}", "HEADER") for key in ("group", "prediction", "label"))
    keys = _best_keys(frame, works)
    advice = f"Try {_spelt(keys)}. " if keys else ""
    if keys and not {"success", "label"} & {*keys, *frame}:
        advice += (
            f"To certify, add {label}, or {Key('domain.labels_path', 'FILE')} if the labels are elsewhere. "
        )
    if keys.keys() & {"group", "prediction", "probabilities"}:
        advice += f"To group by another column, add {group}."
    else:
        advice += (
            f"Name the group with {group}, or give {together(prediction, label)}, which groups by the "
            "prediction. The first row must hold the headers."
        )
    return InputError(
        f"{source} has no group column. Its columns are {listed(frame)}. {advice}", kind="no_group"
    )


def _as_typed(header: object) -> str:
    return str(header).partition(" (column")[0]


def _starts_with_values(frame: pd.DataFrame) -> bool:
    """Whether some header is a fraction, or every one is also a cell of its column."""
    head = frame.iloc[:_ROWS]
    recur = (cells.astype(TEXT).eq(_as_typed(header)).any() for header, cells in head.items())
    return any(_FRACTION.fullmatch(_as_typed(header)) for header in frame) or all(recur)


def what_is_missing(frame: pd.DataFrame, works: Works) -> list[Note]:
    """A note for a table that has a group, but has its outcome or its confidence under another name."""
    lacks = [] if "success" in frame else ["outcome"]
    lacks += [] if any(name in frame for name in KNOWN_SIGNALS) else ["confidence"]
    keys = _best_keys(frame, works) if lacks else {}
    found = " or the ".join(what for what in lacks if keys.keys() & _KEYS_FOR[what])
    return [Note("try_keys", f"No column gives the {found}. Try ", _spelt(keys), ".")] if found else []


def one_group(frame: pd.DataFrame) -> Note:
    likely = likely_columns(frame)
    header = likely.get("group") or likely.get("prediction")
    advice = (
        (" For a guarantee for each of its values, set ", Key("domain.group", header), ".") if header else ()
    )
    return Note("one_group", "There is no group column, so all rows are one group, 'all'.", *advice)


def suggestion(frame: pd.DataFrame, key: str, works: Works) -> str:
    keys = _best_keys(frame, works) or {key: likely_columns(frame).get(key, "HEADER")}
    return f"Add {_spelt(keys)}. The columns are {listed(frame)}."


def likely_columns(frame: pd.DataFrame) -> dict[str, str]:
    """A header for each job, going by its name and by whether its first values could do the job."""
    head = frame.iloc[:_ROWS]
    of_one_class = {header for family in _families(head).values() for header in family}
    free = [name for name in _free(head) if name not in of_one_class]
    likely: dict[str, str] = {}
    for key, pattern in _LIKELY.items():
        named = [
            name for name in free if re.search(pattern, name.lower()) and _could_be(key, name, head[name])
        ]
        if key == "label" and "prediction" in likely:
            # Of several, the one that the prediction is most often equal to.
            guess = head[likely["prediction"]].astype(TEXT)
            named.sort(
                key=lambda name: -(head[name].astype(TEXT) == guess).sum() * ("pred" not in name.lower())
            )
        elif key == "prediction":
            named.sort(key=lambda name: not 1 < head[name].nunique() < len(head))
        if named:
            likely[key] = named[0]
            free.remove(named[0])
    return likely


def _opened(head: pd.DataFrame) -> pd.DataFrame:
    """The first rows with a column for each dotted path into their records, and into the first of each list."""
    head = head.iloc[:_OPENED_ROWS]
    rows: list[dict[str, Any]] = [{} for _ in range(len(head))]
    for name in filter(lambda name: _nested(head[name]), _free(head)):
        for row, cell in zip(rows, head[name], strict=True):
            row.update(_leaves(inside(cell, ""), name, 0))
    inner = pd.DataFrame(rows, index=head.index)
    return head.join(inner[[name for name in inner if name not in head][:_OPENED_COLUMNS]])


def _leaves(value: Any, place: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and not isinstance(value[0], float):
        value = {"0": value[0]}
    if isinstance(value, dict):
        for key, each in value.items() if depth < _DEPTH else ():
            yield from _leaves(each, f"{place}.{encodable(key)}", depth + 1)
    elif depth and isinstance(value, str | int | float):
        yield place, encodable(value) if isinstance(value, str) else value


def _free(frame: pd.DataFrame) -> list[str]:
    headers = frame.columns[~frame.columns.duplicated(keep=False)]
    plain = [name for name in headers if isinstance(name, str) and _PLAIN.fullmatch(name) and "*" not in name]
    return [name for name in plain if name not in NAMES and not name.endswith("_in_file")]


def _could_be(key: str, header: str, cells: pd.Series) -> bool:
    if _nested(cells):
        return key == "label" and holds_members(as_text(cells))
    if (
        key == "prediction"
        and _COUNT.search(header.lower())
        and not 1 < cells.nunique() < len(cells)
        and len(cells) > 2
    ):
        return False
    try:
        if key == "success":
            return bool(np.isfinite(outcomes(cells)).any())
        if key == "confidence":
            return bool(np.isfinite(numbers(cells)).any()) or in_words(cells)
        names = len(texts(cells)[1])
    except InputError:
        return False
    return not _fractional(cells) and (key != "group" or names <= max(20, len(cells) / 2))


def _nested(cells: pd.Series) -> bool:
    first = next(iter(cells.dropna().iloc[:1].tolist()), None)
    return first.startswith(("[", "{", "tensor(")) if isinstance(first, str) else hasattr(first, "__len__")


def _fractional(cells: pd.Series) -> bool:
    return cells.dtype.kind == "f" and bool((cells.dropna() % 1 != 0).any())


def _families(head: pd.DataFrame) -> dict[str, list[str]]:
    """Patterns, such as prob_*, that stand for several columns of numbers with a class in each header."""
    families = defaultdict(list)
    for name in _free(head):
        if head[name].dtype.kind in "fi":
            cuts = [mark.end() for mark in re.finditer(r"[_. -]+|(?<=[a-zA-Z])(?=\d+$)", name)]
            ends = ["*" + name[mark.start() :] for mark in re.finditer(r"[_. -]+", name)]
            for pattern in [name[:cut] + "*" for cut in reversed(cuts)] + ends:
                families[pattern].append(name)
    return {
        pattern: family
        for pattern, family in families.items()
        if len(family) > 1 and _are_scores(head[family], named=bool(LIKE_PROBABILITIES.search(pattern)))
    }


def _are_scores(columns: pd.DataFrame, *, named: bool) -> bool:
    fractional = (columns.to_numpy(dtype=float, na_value=0) % 1 != 0).any(axis=0).mean()
    return (named and fractional > 0.5) or (fractional > 0 and _sum_to_one(columns))


def _sum_to_one(columns: pd.DataFrame) -> bool:
    return bool((columns.sum(axis=1) - 1).abs().median() < 0.05)


def _best_keys(frame: pd.DataFrame, works: Works) -> Keys:
    """The keys that work and give the most, from the table's columns or else from what is nested in them."""
    head = frame.iloc[:_ROWS]
    keys = _keys_that_work(head, works)
    if not _lacks_something(head, keys) or not any(_nested(head[name]) for name in _free(head)):
        return keys
    deeper = _keys_that_work(_opened(head), works)
    return deeper if len(deeper) > len(keys) else keys


def _lacks_something(head: pd.DataFrame, keys: Keys) -> bool:
    given = {*head, *keys}
    return not (given & {"success", "label"} and given & {"probabilities", *KNOWN_SIGNALS})


def _keys_that_work(head: pd.DataFrame, works: Works) -> Keys:
    likely = likely_columns(head)
    keys = _outcome_keys(head, likely)
    signals = [] if any(name in head for name in KNOWN_SIGNALS) else _signal_keys(head, likely, keys)
    return next((keys | more for more in (*signals, {}) if (keys or more) and works(head, keys | more)), {})


def _outcome_keys(head: pd.DataFrame, likely: dict[str, str]) -> Keys:
    """The keys for the outcome and the group."""
    offered = {key: header for key, header in likely.items() if key not in head}
    if "label" in head and "label" in likely and "prediction" not in {*head, *likely}:
        # A Hugging Face pipeline calls its prediction "label".
        offered |= {"prediction": "label", "label": likely["label"]}
    outcome = (
        None if "success" in head else next((key for key in ("success", "label") if key in offered), None)
    )
    keys: Keys = {outcome: offered[outcome]} if outcome else {}
    if "prediction" in offered and ("group" not in head or "success" not in {*head, *keys}):
        return {"prediction": offered["prediction"]} | keys
    return {"group": offered["group"]} | keys if "group" in offered and "label" not in keys else keys


def _signal_keys(head: pd.DataFrame, likely: dict[str, str], keys: Keys) -> Iterator[Keys]:
    """Ways to get a confidence, the best first."""
    free = [name for name in _free(head) if name not in keys.values()]
    # A column whose values name the classes.
    guide = next(
        (
            head[name]
            for name in (keys.get("prediction"), "prediction", keys.get("label"), "label")
            if name in head
        ),
        None,
    )
    families = sorted(_families(head).items(), key=lambda each: -len(each[1]))
    fractions = [name for name in free if _fractional(head[name])]
    sources: list[tuple[Any, list[str]]] = [*families]
    sources += [(name, [name]) for name in free if _nested(head[name])]
    if 1 < len(fractions) <= 30 and _sum_to_one(head[fractions]):
        sources.append((fractions, fractions))
    for source, headers in sources:
        yield {"probabilities": source}
        if guide is not None and (classes := _classes_by_column(head[headers], guide)):
            yield {"probabilities": source, "classes": classes}
        if _may_be_logits(source, head[headers]):
            yield {"probabilities": source, "logits": True}
    single = likely.get("confidence")
    if single is None or _is_the_grade(head, single, keys):
        return
    predicted = "prediction" in {*keys, *head}
    classes = None if guide is None else _two_classes(head[single], guide, apart=predicted)
    if classes:
        yield {"probabilities": single} | (
            {} if classes in (["0", "1"], ["False", "True"]) else {"classes": classes}
        )
    yield {"confidence": single}


def _may_be_logits(source: Any, columns: pd.DataFrame) -> bool:
    """By their name, or by a negative number, which a probability for each of several labels never is."""
    first = " ".join(map(str, columns.iloc[:20].to_numpy().ravel()))
    return bool(re.search("logit|log.?p", str(source), re.IGNORECASE) or re.search(r"(?<![\w.])-\d", first))


def _is_the_grade(head: pd.DataFrame, header: str, keys: Keys) -> bool:
    """Whether a score is what success was read from, as in an evaluation's results."""
    success = keys.get("success", "success")
    if success not in head or not _could_be("success", success, head[success]) or in_words(head[header]):
        return False
    # It loads SciPy, which reading a plain table does without.
    from harness.trace._leaks import separates

    right, score = outcomes(head[success]) == 1, numbers(head[header])
    return bool(np.isin(score, [0, 1]).all() or separates(score, right))


def _classes_by_column(columns: pd.DataFrame, guide: pd.Series) -> list[str] | None:
    """For numbered columns, the names in sorted order, as scikit-learn has them."""
    names = sorted(texts(guide)[1], key=lambda name: (len(name), name) if name.isdecimal() else (0, name))
    numbered = len(columns.columns) == 1 or all(map(str.isdecimal, without_affixes(list(columns))))
    return names if numbered and len(names) <= 30 and all(map(_PLAIN.fullmatch, names)) else None


def _two_classes(cells: pd.Series, guide: pd.Series, *, apart: bool) -> list[str] | None:
    """The two classes in order, if `cells` is the probability of the second. Predictions part it cleanly."""
    codes, names = texts(guide)
    values = numbers(cells)
    sides = [values[(codes == code) & ~np.isnan(values)] for code in range(min(3, len(names)))]
    if len(sides) != 2 or not all(map(len, sides)) or not all(map(_PLAIN.fullmatch, names)):
        return None
    low, high = sorted(range(2), key=lambda code: sides[code].mean())
    if np.nanmin(values) >= 0.5 or (apart and sides[low].max() > sides[high].min()):
        return None
    return [names[low], names[high]]


def _spelt(keys: Keys) -> Note:
    """The keys as they go into one command or one call."""
    each = as_one_call(*(Key(f"domain.{name}", value) for name, value in keys.items()))
    return Note("keys", *[part for key in each for part in (" ", key)][1:])
