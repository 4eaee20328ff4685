"""A gate as one SELECT from a table named `outputs`.

The query is a chain of steps, each of which names some values of the row. DuckDB and PostgreSQL join them
laterally. SQLite cannot, so there they nest inside one subquery, whose four results come back as JSON.
"""

from collections.abc import Callable, Mapping, Sequence

from harness._errors import InputError
from harness.export._dialects import Dialect, choice
from harness.export._spec import Entry, Spec
from harness.gate._scale import Scale
from harness.score._model import Term
from harness.tables._confidence import CONFIDENCE_WORDS, ONE
from harness.tables._reading import NO_PREDICTION, ONE_GROUP, Reading
from harness.trace._probabilities import SIGNALS, Recipe

# A step holds a value for each class, and the databases allow some 1,600 to 2,000 columns in all.
_MOST_CLASSES = 500
_ENTRY = ("group_name", "group_unit", "group_start", "group_bar", "group_reason")


class Query:
    """The steps so far, and the columns of `outputs` that they read."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self.columns: list[str] = []
        self._lines: list[str] = []
        self._last = ""

    def column(self, header: str) -> str:
        self.columns += [header] * (header not in self.columns)
        return f"outputs.{self.dialect.identifier(header)}"

    def step(self, name: str, values: Mapping[str, str]) -> list[str]:
        """Name some values, and return how later steps refer to them."""
        listed = ",\n".join(f"  {value} AS {key}" for key, value in values.items())
        if self.dialect.lateral:
            self._lines.append(f"CROSS JOIN LATERAL (SELECT\n{listed}{self.dialect.fence}\n) AS {name}")
            return [f"{name}.{key}" for key in values]
        earlier = f"FROM {self._last}{self.dialect.fence}" if self._last else ""
        self._lines.append(f"{name} AS (SELECT{' *,' * bool(self._last)}\n{listed}\n{earlier})")
        self._last = name
        return list(values)

    def join(self, name: str, about: str, keys: Sequence[str], rows: Sequence[str], on: str) -> list[str]:
        """The values of the row whose first is `on`, or nulls."""
        listed = f"{about}VALUES\n" + ",\n".join(f"  ({row})" for row in rows)
        if self.dialect.lateral:
            self._lines.append(
                f"LEFT JOIN (\n{listed}\n) AS {name} ({', '.join(keys)}) ON {name}.{keys[0]} = {on}"
            )
            return [f"{name}.{key}" for key in keys]
        self._lines.append(f"{name} ({', '.join(keys)}) AS (\n{listed}\n)")
        self._last += f" LEFT JOIN {name} ON {keys[0]} = {on}"
        return list(keys)

    def text(self, unit: str, reason: str, score: str) -> str:
        served = "IN ('served', 'served_unlisted')"
        if self.dialect.lateral:
            results = f"{reason} {served} AS serve,\n  {unit} AS unit, {reason} AS reason, {score} AS score"
            return "\n".join([f"SELECT outputs.*, {results}", "FROM outputs", *self._lines]) + "\n"
        # JSON would keep only 15 digits of a number.
        digits = f"CASE WHEN {score} IS NOT NULL THEN printf('%!.20e', {score}) END"
        return (
            f"SELECT outputs.*,\n  json_extract(decided.value, '$[1]') {served} AS serve,\n"
            "  json_extract(decided.value, '$[0]') AS unit,\n  json_extract(decided.value, '$[1]') AS reason,\n"
            "  CAST(json_extract(decided.value, '$[2]') AS REAL) AS score\n"
            "FROM outputs CROSS JOIN json_each((WITH\n" + ",\n".join(self._lines) + "\n"
            f"SELECT json_array(json_array({unit}, {reason}, {digits})) FROM {self._last}\n)) AS decided\n"
        )


def select(spec: Spec, dialect: Dialect, about_groups: str) -> tuple[str, list[str]]:
    """The query, and the columns of `outputs` that it reads."""
    if len(spec.unlisted) > 1:
        raise InputError(
            f"This gate shares unlisted groups among {len(spec.unlisted)} units by a hash of the name, which SQL "
            "cannot compute. Export it as Python or JavaScript.",
            kind="sql_cannot",
        )
    query = Query(dialect)
    group, signals = _read(query, spec)
    entries = spec.groups or {"": spec.unknown}
    rows = [", ".join([dialect.text(name), *_cells(entry, dialect)]) for name, entry in entries.items()]
    name, *found = query.join("gate_groups", about_groups, _ENTRY, rows, group)
    entry = [found[0], f"coalesce({found[1]}, {dialect.number(spec.score.intercept)})", *found[2:]]
    if spec.unlisted:
        other, unlisted = _cells(spec.unlisted[0], dialect), f"{name} IS NULL AND {group} IS NOT NULL"
        entry = [choice({unlisted: each}, own) for each, own in zip(other, entry, strict=True)]
    terms = spec.score.terms
    clipped = {f"x{at}": _clipped(term, signals[term.signal], dialect) for at, term in enumerate(terms)}
    unit, start, bar, served, *values = query.step(
        "gate_terms", dict(zip(("unit", "start", "bar", "served"), entry, strict=True)) | clipped
    )
    addends = [_addend(term, value, dialect) for term, value in zip(terms, values, strict=True)]
    (total,) = query.step("gate_sum", {"total": "\n    + ".join([start, *addends])})
    if spec.score.link == "logistic":
        # PostgreSQL refuses an exp that overflows or underflows.
        linked = choice({f"{total} < -700": "0", f"{total} > 700": "1"}, f"1 / (1 + exp(-{total}))")
    else:
        linked = choice({f"{total} < 0": "0", f"{total} > 1": "1"}, total)
    (score,) = query.step("gate_link", {"score": linked})
    level = {"score": score, "total": total}.get(spec.level.kind)
    level = level or "-" * (spec.level.sign < 0) + values[spec.level.term]
    reasons = {
        f"{unit} IS NULL": "'unknown_group'",
        f"{score} IS NULL": "'unusable_signal'",
        f"{bar} IS NULL": "'unit_not_certified'",
        f"{level} >= {bar}": served,
    }
    (reason,) = query.step("gate_decision", {"reason": choice(reasons, "'below_threshold'")})
    return query.text(unit, reason, score), query.columns


def _cells(entry: Entry, dialect: Dialect) -> list[str]:
    unit = "CAST(NULL AS text)" if entry.unit is None else dialect.text(entry.unit)
    bar = f"CAST(NULL AS {dialect.double})" if entry.bar is None else dialect.number(entry.bar)
    return [unit, dialect.number(entry.start), bar, f"'{entry.reason}'"]


def _clipped(term: Term, value: str, dialect: Dialect) -> str:
    """Null if the signal is unusable."""
    number = dialect.number
    usable = f"{value} BETWEEN {number(-1e-5)} AND {number(1 + 1e-5)}" if term.probability else _finite(value)
    low, high = number(term.low), number(term.high)
    return choice(
        {f"({usable}) IS NOT TRUE": "NULL", f"{value} < {low}": low, f"{value} > {high}": high}, value
    )


def _finite(value: str) -> str:
    return f"{value} - {value} = 0"


def _addend(term: Term, value: str, dialect: Dialect) -> str:
    feature = {"logit": f"ln({value} / (1 - {value}))", "log1p": f"ln(1 + {value})"}.get(term.transform)
    if feature is None and term.weight not in (0, 1):
        feature = _or_zero(value)
    return feature or value if term.weight == 1 else f"{dialect.number(term.weight)} * {feature or value}"


def _or_zero(value: str) -> str:
    """PostgreSQL refuses a product that underflows."""
    return f"CASE WHEN abs({value}) < 1e-280 THEN 0 ELSE {value} END"


def _read(query: Query, spec: Spec) -> tuple[str, dict[str, str]]:
    """The group and each signal, from the columns that the labelled rows had."""
    reading, dialect, recipe = spec.reading, query.dialect, spec.reading.probabilities
    named = {name: header for name, header in reading.columns.items() if header}

    def column(name: str) -> str:
        return query.column(named.get(name, name))

    by_prediction = _groups_by_prediction(reading)
    derived: dict[str, str] = {}
    if recipe:
        own = dialect.name_in(column("prediction")) if recipe.prediction in ("own", "unnamed") else None
        derived = _from_probabilities(query, spec, recipe, own)
    if reading.grouping == "one":
        group = dialect.text(ONE_GROUP)
    elif by_prediction:
        group = derived.get("prediction") or dialect.name_in(column("prediction"))
    else:
        group = dialect.name_in(column("group"))
    cells = {
        f"s{at}": derived[name]
        if name in derived and name not in named
        else dialect.number_in(
            column(name), CONFIDENCE_WORDS if reading.words and name == "confidence" else {}
        )
        for at, name in enumerate(spec.score.signals)
    }
    group, *values = query.step("gate_row", {"grp": group} | cells)
    if by_prediction and reading.blanks:
        blank = dialect.text(NO_PREDICTION)
        (group,) = query.step("gate_name", {"named": f"coalesce({dialect.unless_blank(group)}, {blank})"})
    elif spec.unlisted:
        (group,) = query.step("gate_name", {"named": dialect.unless_blank(group)})
    signals = dict(zip(spec.score.signals, values, strict=True))
    if spec.scale is not Scale.AS_IS:
        fraction = _fraction(signals["confidence"], spec.scale, dialect)
        (signals["confidence"],) = query.step("gate_scale", {"fraction": fraction})
    return group, signals


def _groups_by_prediction(reading: Reading) -> bool:
    """A query cannot ask which columns its table has, so this goes by what is known of the labelled rows."""
    predicts = bool(reading.probabilities or reading.columns.get("prediction"))
    return not reading.columns.get("group") and (
        reading.predicted_group or (reading.grouping == "prediction" and predicts)
    )


def _fraction(value: str, scale: Scale, dialect: Dialect) -> str:
    """`Scale.one`. It leaves alone what is too large to multiply, and so unusable anyway."""
    either = (
        {f"{value} < 1": value, f"{value} <= {dialect.number(ONE)}": "NULL"} if scale is Scale.EITHER else {}
    )
    whole = f"{_or_zero(value)} / 100 * 1e15 + 4503599627370496"
    return choice(either | {f"abs({value}) > 1e280": value}, f"({whole} - 4503599627370496) / 1e15")


def _from_probabilities(query: Query, spec: Spec, recipe: Recipe, own: str | None) -> dict[str, str]:
    """The prediction and the signals. Where Python refuses a row, they are null."""
    dialect, width = query.dialect, len(recipe.classes)
    if width > _MOST_CLASSES:
        raise InputError(
            f"SQL cannot take the probabilities of {width:,} classes; its limit is {_MOST_CLASSES}. "
            "Export the gate as Python or JavaScript.",
            kind="sql_cannot",
        )
    cells = [query.column(header) for header in recipe.columns or recipe.classes]
    if len(cells) == 1 and width > 2:
        cells = dialect.items_in(cells[0], width)
    given = query.step("gate_given", {f"q{at}": dialect.cast(cell) for at, cell in enumerate(cells)})
    p, sound = _softmax(query, given) if recipe.logits else _checked(query, given, spec.reading.blanks)
    (top,) = query.step("gate_top", {"top": f"CASE WHEN {sound} THEN {dialect.greatest(p)} END"})
    chosen = "NULL"
    if own and recipe.prediction == "own":
        chosen = choice({dialect.text(name): str(at) for name, at in spec.positions.items()}, of=own)
    likeliest = choice({each: str(at) for at, each in enumerate(p)}, of=top)
    (taken,) = query.step("gate_class", {"taken": f"coalesce({chosen}, {likeliest})"})
    classes = {str(at): dialect.text(name) for at, name in enumerate(recipe.classes)}
    confidence = choice({str(at): each for at, each in enumerate(p)}, of=taken)
    others = dialect.greatest([f"CASE {taken} WHEN {at} THEN 0 ELSE {each} END" for at, each in enumerate(p)])
    entropy = _sum([f"CASE WHEN {each} > 1e-300 THEN -{each} * ln({each}) ELSE 0 END" for each in p])
    signals = confidence, f"{confidence} - {others}", entropy
    return {
        "prediction": choice(classes, own, of=f"CAST({chosen} AS integer)" if own else taken),
        **{
            name: f"CASE WHEN {top} IS NOT NULL THEN {value} END"
            for name, value in zip(SIGNALS, signals, strict=True)
        },
    }


def _softmax(query: Query, given: list[str]) -> tuple[list[str], str]:
    """The probabilities, and the condition under which they mean something."""
    given = ["0", *given] if len(given) == 1 else given
    (most,) = query.step("gate_most", {"most": query.dialect.greatest(given)})
    powers = {
        f"e{at}": choice({f"{each} < {most} - 690": "0", _finite(most): f"exp({each} - {most})"})
        for at, each in enumerate(given)
    }
    e = query.step("gate_powers", powers)
    (mass,) = query.step("gate_mass", {"mass": _sum(e)})
    return query.step("gate_p", {f"p{at}": f"{each} / {mass}" for at, each in enumerate(e)}), f"{mass} > 0"


def _checked(query: Query, given: list[str], blanks: bool) -> tuple[list[str], str]:
    """The probabilities, and the condition that they add up to 1."""
    number = query.dialect.number
    blank: dict[str, str] = {}
    if blanks and len(given) > 1:
        (known,) = query.step("gate_known", {"known": _sum([f"coalesce({each}, 0)" for each in given])})
        blank = {f"{{}} IS NULL AND abs({known} - 1) <= {number(0.02)}": "0"}
    ranges = blank | {
        "{} BETWEEN 0 AND 1": "{}",
        "{} BETWEEN -1e-6 AND 0": "0",
        "{} BETWEEN 1 AND 1.0001": "1",
    }
    p = query.step("gate_p", {f"p{at}": choice(ranges).replace("{}", each) for at, each in enumerate(given)})
    if len(p) == 1:
        return [f"(1 - {p[0]})", p[0]], f"{p[0]} IS NOT NULL"
    (off,) = query.step("gate_off", {"gap": f"abs({_sum(p)} - 1)"})
    sound = [f"{off} <= {number(0.02)}"]
    # Rounding to a few places takes a sum further from 1.
    for parts in (100, 1000, 10000):
        if (lost := min(0.25, len(p) * 0.5 / parts)) > 0.02:
            rounded = query.dialect.greatest(
                [f"abs({each} * {parts} - round({each} * {parts}))" for each in p]
            )
            sound.append(f"({off} <= {number(lost + 1e-9)} AND {rounded} < {parts}e-7)")
    return p, " OR ".join(sound)


def _sum(values: Sequence[str]) -> str:
    """Added in NumPy's order, as when the gate was certified."""
    add: Callable[[str, str], str] = "({} + {})".format
    if len(values) > 128:
        half = len(values) // 16 * 8
        return add(_sum(values[:half]), _sum(values[half:]))
    whole = len(values) // 8 * 8
    s = ["(" + "\n    + ".join(values[at:whole:8]) + ")" for at in range(8 * bool(whole))]
    while len(s) > 1:
        s = list(map(add, s[::2], s[1::2]))
    return "(" + "\n    + ".join([*s, *values[whole:]]) + ")"
