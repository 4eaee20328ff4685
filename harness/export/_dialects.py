"""What SQLite, DuckDB and PostgreSQL each need for a name or a number to mean what it does in Python."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from decimal import Decimal

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness.trace._values import TRUTHS

# What `str.strip` takes away.
_SPACES = [code for code in range(0x3001) if chr(code).isspace()]


def choice(cases: Mapping[str, str], otherwise: str | None = None, *, of: str = "") -> str:
    """A CASE expression, on several lines if it is long."""
    parts = [f"WHEN {when} THEN {then}" for when, then in cases.items()] + [f"ELSE {otherwise}"] * bool(
        otherwise
    )
    between = " " if sum(map(len, parts)) < 80 else "\n    "
    return between.join([f"CASE {of}".rstrip(), *parts]) + " END"


class Dialect(ABC):
    """How one database spells what a gate needs.

    Attributes:
        lateral: Whether a subquery in FROM may read the tables before it.
        fence: Ends a step, so that the planner computes its values once and does not copy them into later steps.
    """

    name: str
    lateral, fence, double, letter = True, "", "float8", "chr"

    def text(self, value: str) -> str:
        """Control characters and backslashes are spelt by number, since clients and settings differ on them."""
        _refuse_unwritable(value)
        pieces = re.split(r"([\x00-\x1f\\])", value)
        spelt = (
            f"{self.letter}({ord(piece)})" if at % 2 else "'" + piece.replace("'", "''") + "'"
            for at, piece in enumerate(pieces)
        )
        return " || ".join(piece for piece in spelt if piece != "''") or "''"

    def identifier(self, header: str) -> str:
        _refuse_unwritable(header)
        if "\r" in header:
            raise _cannot_hold(header)
        return '"' + header.replace('"', '""') + '"'

    def greatest(self, values: Sequence[str]) -> str:
        return "greatest(" + (", " if len(values[0]) < 20 else ",\n    ").join(values) + ")"

    def unless_blank(self, name: str) -> str:
        return f"CASE WHEN NOT {self._blank(name)} THEN {name} END"

    def number_in(self, cell: str, words: Mapping[str, float]) -> str:
        """A cell as a float, or null if it is neither a number nor one of the words for one."""
        word = f"replace(replace(lower(trim(CAST({cell} AS text))), '_', ' '), '-', ' ')" if words else None
        word = word or f"lower(trim(CAST({cell} AS text)))"
        spellings: dict[float, list[str]] = {}
        for name, value in {**TRUTHS, **words}.items():
            spellings.setdefault(value, []).append(self.text(name))
        cases = {f"{word} IN ({', '.join(names)})": self.number(value) for value, names in spellings.items()}
        return f"coalesce({self.cast(cell)}, {choice(cases)})"

    def items_in(self, cell: str, length: int) -> list[str]:
        """The items of a list, or nulls if it has another length."""
        return [
            f"CASE array_length({cell}, 1) WHEN {length} THEN {cell}[{at + 1}] END" for at in range(length)
        ]

    @abstractmethod
    def number(self, value: float) -> str:
        """An expression for exactly this float."""

    @abstractmethod
    def cast(self, cell: str) -> str:
        """A cell as a float, or null."""

    @abstractmethod
    def name_in(self, cell: str) -> str:
        """A cell as text. 3.0 is '3'."""

    @abstractmethod
    def _blank(self, text: str) -> str: ...


class SQLite(Dialect):
    name = "SQLite"
    lateral, fence, double, letter = False, " LIMIT 1 OFFSET 0", "REAL", "char"

    def number(self, value: float) -> str:
        """SQLite may misread the last bit of a long decimal, and always divides two whole numbers rightly."""
        if value.is_integer():
            return repr(value)
        places = -int(Decimal(repr(value)).as_tuple().exponent)
        digits = int(Decimal(repr(value)).scaleb(places))
        if abs(digits) < 2**53 and places <= 18:
            return f"({digits} / 1e{places})"
        top, bottom = value.as_integer_ratio()
        times, rest = divmod(bottom.bit_length() - 1, 62)
        return f"(1.0 * {top}{f' / {2**62}' * times} / {2**rest} /* {value:.6g} */)"

    def cast(self, cell: str) -> str:
        # A cast alone would make 0 of any word. Compared with a REAL, text that is a number becomes that number.
        return f"CASE WHEN typeof({cell}) = 'integer' OR {cell} = CAST({cell} AS REAL) THEN CAST({cell} AS REAL) END"

    def greatest(self, values: Sequence[str]) -> str:
        if len(values) > 100:
            half = len(values) // 2
            return f"max({self.greatest(values[:half])}, {self.greatest(values[half:])})"
        return "max" + super().greatest(values).removeprefix("greatest")

    def items_in(self, cell: str, length: int) -> list[str]:
        sound = f"CASE WHEN json_valid({cell}) THEN json_array_length({cell}) END"
        return [
            f"CASE {sound} WHEN {length} THEN json_extract({cell}, '$[{at}]') END" for at in range(length)
        ]

    def name_in(self, cell: str) -> str:
        whole = f"CAST({cell} AS integer)"
        return f"CAST(CASE WHEN typeof({cell}) = 'real' AND {cell} = {whole} THEN {whole} ELSE {cell} END AS text)"

    def _blank(self, text: str) -> str:
        return f"trim({text}, char({', '.join(map(str, _SPACES))})) = ''"


class DuckDB(Dialect):
    name = "DuckDB"

    def number(self, value: float) -> str:
        # Without an exponent, a literal is a DECIMAL.
        digits = repr(value) if "e" in repr(value) else f"{value!r}e0"
        return f"({digits})" if digits.startswith("-") else digits

    def cast(self, cell: str) -> str:
        return f"nullif(TRY_CAST({cell} AS float8), 'nan'::float8)"

    def name_in(self, cell: str) -> str:
        return _typed_text(cell, f"lower(typeof({cell}))", "'double', 'float'", "'decimal%'", "nan")

    def _blank(self, text: str) -> str:
        return f"regexp_full_match({text}, '[\\pZ\\t-\\r\\x1c-\\x1f\\x85]*')"


class PostgreSQL(Dialect):
    name = "PostgreSQL"
    fence = " OFFSET 0"

    def number(self, value: float) -> str:
        return f"'{value!r}'::float8"

    def cast(self, cell: str) -> str:
        # By way of text, which every type can be cast to. A real is then widened as it is everywhere else.
        text = f"({cell})::text"
        numeral = "'^ *[+-]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?|inf|infinity) *$'"
        real = f"pg_typeof({cell})::text = 'real'"
        return choice({real: f"{text}::real::float8", f"{text} ~* {numeral}": f"{text}::float8"})

    def name_in(self, cell: str) -> str:
        return _typed_text(cell, f"pg_typeof({cell})::text", "'double precision', 'real'", "'numeric'", "NaN")

    def _blank(self, text: str) -> str:
        return f"btrim({text}, E'{''.join(f'{chr(92)}u{code:04x}' for code in _SPACES)}') = ''"


def _typed_text(cell: str, kind: str, floats: str, decimals: str, nan: str) -> str:
    text = f"CAST({cell} AS text)"
    return choice(
        {
            f"{kind} = 'boolean'": f"CASE {text} WHEN 'true' THEN 'True' WHEN 'false' THEN 'False' END",
            f"{kind} IN ({floats}) OR {kind} LIKE {decimals}": f"nullif(regexp_replace({text}, '[.]0+$', ''), '{nan}')",
        },
        text,
    )


DIALECTS: dict[str, Dialect] = {"sqlite": SQLite(), "duckdb": DuckDB(), "postgresql": PostgreSQL()}


def dialect_named(name: object) -> Dialect:
    if name is None:
        some = ", ".join(str(Key("task.dialect", each)) for each in DIALECTS)
        raise InputError(f"SQL differs between databases. Add one of: {some}.", kind="no_dialect")
    spelt = {"postgres": "postgresql", "sqlite3": "sqlite"}.get(str(name).lower(), str(name).lower())
    if spelt not in DIALECTS:
        raise unknown("dialect", name, DIALECTS)
    return DIALECTS[spelt]


def _refuse_unwritable(name: str) -> None:
    if re.search("[\x00\ud800-\udfff]", name):
        raise _cannot_hold(name)


def _cannot_hold(name: str) -> InputError:
    return InputError(
        f"SQL text cannot hold the name {shown(name)}. Export the gate as Python or JavaScript.",
        kind="sql_cannot",
    )
