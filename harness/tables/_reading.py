"""How a certificate's rows were read, so that later files, frames and single requests are read the same way."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Literal, NamedTuple

from harness._errors import InputError
from harness.tables._confidence import one_confidence
from harness.tables._names import COLUMN_KEYS, column_names, spare
from harness.tables._one_row import OneRow, lacking, recalled_headers
from harness.tables._spec import NAMES, TableSpec
from harness.trace._items import MULTI_LABEL, YES
from harness.trace._nested import found, holder, reached
from harness.trace._probabilities import SIGNALS, Recipe
from harness.trace._values import header_key, text

ONE_GROUP = "all"
NO_PREDICTION = "(no prediction)"
# A service sends requests of a few shapes. One that invents keys must not fill the memory.
_SHAPES_KEPT = 256
_Getter = Callable[[Any], Any]


class _Shape(NamedTuple):
    """What to do with every request that has certain keys."""

    cells: dict[str, _Getter]
    set_aside: list[Any]
    probabilities: _Getter | None


@dataclass(frozen=True)
class Reading:
    """The recipe that turns a table's columns into a group and signals. It is stored in a trace's provenance.

    Attributes:
        columns: The header that each of the trace's columns came from, where the user named one. An empty
            header means that the table's column of that name is something else.
        probabilities: How the signals came from class probabilities, if they did.
        scale: "percent" if the confidences were divided by 100, and "as_is" if they must never be.
        grouping: Where a table with no group column gets its groups: from its "prediction", from nowhere
            ("own"), or by being "one" group.
        displaced: The trace's names that the table used for something else. None if that was not recorded.
        rows: The path to the rows inside a JSON object.
        words: The confidences were words, such as low and high.
        blanks: Some outputs had blanks. A blank prediction is then the group NO_PREDICTION, and blank
            probabilities are 0 where the others add up to 1.
        predicted_group: The table is known to have had no group column, and was grouped by its prediction.
        multi_label: For items with several outputs, how those came from probabilities. It has no classes if the
            table had a row for each output.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    probabilities: Recipe | None = None
    scale: str = "auto"
    grouping: Literal["prediction", "own", "one"] = "prediction"
    displaced: tuple[str, ...] | None = None
    rows: str | None = None
    words: bool = False
    blanks: bool = False
    predicted_group: bool = False
    multi_label: Recipe | None = None

    @classmethod
    def of(cls, provenance: "Mapping[str, Any] | Reading") -> "Reading":
        """The reading in a provenance of any release. Another domain's may hold anything under these keys."""
        if isinstance(provenance, Reading):
            return provenance
        given, displaced, rows = map(provenance.get, ("columns", "displaced", "rows"))
        columns = given if isinstance(given, dict) else {}
        scale = provenance.get("confidence_scale")
        return cls(
            {name: each for name, each in columns.items() if name in COLUMN_KEYS and isinstance(each, str)},
            Recipe.of(provenance),
            scale if scale in ("percent", "as_is") else "auto",
            "one" if provenance.get("one_group") else "own" if provenance.get("own_group") else "prediction",
            tuple(map(str, displaced)) if isinstance(displaced, list) else None,
            rows if given is not None and isinstance(rows, str) else None,
            provenance.get("confidence_words") is True,
            provenance.get("blank_outputs") is True,
            provenance.get("predicted_group") is True,
            Recipe.of(provenance, MULTI_LABEL),
        )

    def provenance(self) -> dict[str, Any]:
        """The plain values that `of` makes this reading from."""
        facts: dict[str, Any] = {"columns": dict(self.columns), "confidence_scale": self.scale}
        if self.displaced is not None:
            facts["displaced"] = list(self.displaced)
        special = {
            "own_group": self.grouping == "own",
            "one_group": self.grouping == "one",
            "rows": self.rows,
            "confidence_words": self.words,
            "blank_outputs": self.blanks,
            "predicted_group": self.predicted_group,
        }
        facts |= {key: value for key, value in special.items() if value}
        facts |= self.multi_label.provenance(MULTI_LABEL) if self.multi_label else {}
        return facts | (self.probabilities.provenance() if self.probabilities else {})

    def among(self, headers: Collection[Any], *, from_file: bool = False) -> "Reading":
        """The part of this reading that applies to later rows with these headers. No cell has a say in it."""
        columns = dict(self.columns)
        # Beside a column called prediction, one called label is the truth, whatever it was at first.
        if header_key(columns.get("prediction", "")) == "label" and found(headers, "prediction"):
            del columns["prediction"]
        # Format 1 did not record what was displaced, and a file is likelier to be raw than in trace form.
        unsure = from_file and self.displaced is None and not self.probabilities
        if unsure or not self._in_trace_form(headers):
            return replace(self, columns=columns)
        raw = {name for name in self.displaced or () if name not in _MADE and spare(name) not in headers}
        columns = {name: each for name, each in columns.items() if name not in headers or name in raw}
        if "success" in headers:
            columns.pop("label", None)
        return replace(self, columns=columns | self._chosen_outcome(headers), probabilities=None)

    def _chosen_outcome(self, headers: Collection[Any]) -> dict[str, str]:
        """The user's own column of outcomes or labels, which outranks one that is merely called success."""
        named = {name: self.columns.get(name) for name in ("success", "label")}
        return {name: each for name, each in named.items() if each and each != name and found(headers, each)}

    def _in_trace_form(self, headers: Collection[Any]) -> bool:
        """Whether the columns called `group`, `confidence` and so on mean what they do in the trace."""
        if "group" not in headers:
            return False
        made = SIGNALS if self.probabilities else ("confidence",) if self.columns.get("confidence") else ()
        doubted = [name for name in made if name not in headers]
        # The first table used these names for something else, and so may this one.
        doubted += [
            name
            for name in self.displaced or ()
            if name in _MADE and name in headers and spare(name) not in headers
        ]
        return not any(found(headers, source) for name in doubted for source in self.sources(name))

    def sources(self, name: str) -> list[str]:
        """The headers, any of which shows that a table has what the trace's column `name` was made from."""
        named, recipe = self.columns.get, self.probabilities
        usual = {
            "group": "group" if self.grouping == "one" else named("prediction", "prediction"),
            "success": named("label", "label"),
        }
        headers = [source] if (source := named(name) or usual.get(name)) else []
        if recipe and not named(name) and name != "success":
            headers += dict.fromkeys(
                [(recipe.columns or recipe.classes)[0], recipe.classes[0], "probabilities"]
            )
        return headers

    def request(self, request: Any) -> Any:
        """One request with its `group` and signals: what `as_traffic` gives for a table of that one row."""
        if self.multi_label and self.multi_label.classes:
            return _one_output(request, self.multi_label)
        if not isinstance(request, dict):
            if hasattr(request, "keys"):
                request = dict(request)
            elif self.probabilities and not isinstance(request, str):
                request = {"probabilities": request}
            else:
                return request
        keys = tuple(request)
        shape = self._shapes.get(keys) or self._shape_of(keys)
        confidence = request.get("confidence")
        if shape is _AS_IT_IS and not isinstance(confidence, str):
            return request
        row = request.copy()
        for key in shape.set_aside:
            del row[key]
        for name, cell in shape.cells.items():
            row[name] = cell(request)
        if isinstance(confidence := row.get("confidence"), str):
            row["confidence"] = one_confidence(confidence, self.scale, self.words)
        if shape.probabilities:
            self._one_row.add_signals(row, shape.probabilities(request))
        if "group" not in row:
            row["group"] = self._group(row)
        return row

    def _group(self, row: Mapping[str, Any]) -> Any:
        if self.grouping != "prediction":
            return ONE_GROUP if self.grouping == "one" else None
        prediction = row.get("prediction")
        return NO_PREDICTION if self.blanks and "prediction" in row and not text(prediction) else prediction

    def _shape_of(self, keys: tuple[Any, ...]) -> _Shape:
        here = self.among(keys)
        # Only the outputs matter to a decision, so nothing else can have a request refused.
        columns = {**here.columns, **dict.fromkeys(_NOT_OUTPUTS, "")}
        recipe = here.probabilities
        spec = TableSpec(columns, optional=frozenset(columns), probabilities=recipe.columns if recipe else ())
        getters = _getters(keys, spec.paths)
        names = column_names(list(getters), spec, "The request")
        cells = {
            name: getters[key] for key, own in names.items() for name in own if name != key and name in NAMES
        }
        set_aside = [key for key in (*_MADE, "prediction") if key not in names.get(key, [key])]
        probabilities = _probabilities(keys, getters, recipe) if recipe else None
        if recipe and not probabilities and "confidence" not in {*keys, *cells}:
            raise lacking(recipe)
        changed = cells or set_aside or probabilities or "group" not in keys
        if len(self._shapes) >= _SHAPES_KEPT:
            self._shapes.clear()
        shape = self._shapes[keys] = _Shape(cells, set_aside, probabilities) if changed else _AS_IT_IS
        return shape

    @cached_property
    def _shapes(self) -> dict[tuple[Any, ...], _Shape]:
        return {}

    @cached_property
    def _one_row(self) -> OneRow:
        assert self.probabilities
        made = [name for name in SIGNALS if not self.columns.get(name)]
        return OneRow(self.probabilities, made, self.blanks)


_MADE = ("group", "success", *SIGNALS)
_NOT_OUTPUTS = ("success", "label", "id", "parent", "cluster", "role")
_AS_IT_IS = _Shape({}, [], None)


def _one_output(request: Any, recipe: Recipe) -> Any:
    if hasattr(request, "keys") and "group" in request.keys():  # noqa: SIM118
        return request
    example = {"group": recipe.classes[0] + YES, "confidence": 0.97}
    raise InputError(
        f"A multi-label item has several outputs, and a request is one of them, such as {example}. "
        "To decide whole items, use serve or explain.",
        kind="not_multi_label",
    )


def _getters(keys: tuple[Any, ...], paths: Sequence[str]) -> dict[str, _Getter]:
    """A way to take each cell from a request, by its key or by a dotted path."""
    getters: dict[str, _Getter] = {str(key): itemgetter(key) for key in keys}
    for path in paths:
        if top := holder(keys, path):
            getters[path] = partial(reached, top, path)
    return getters


def _probabilities(keys: tuple[Any, ...], getters: Mapping[str, _Getter], recipe: Recipe) -> _Getter | None:
    headers = recalled_headers(keys if len(getters) == len(keys) else [*getters], recipe)
    if headers and all(header in keys for header in headers):
        return itemgetter(*headers)
    if len(headers) > 1:
        return partial(_each, [getters[header] for header in headers])
    return getters[headers[0]] if headers else None


def _each(getters: Sequence[_Getter], request: Any) -> list[Any]:
    return [getter(request) for getter in getters]
