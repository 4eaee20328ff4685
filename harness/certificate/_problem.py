"""One thing that a verification finds wrong."""

from collections.abc import Mapping
from typing import Any

from harness._errors import shown


class Problem(str):
    """A sentence. If it is about one `unit`, it opens with that name, and `words` is the rest."""

    unit: str | None
    words: str

    def __new__(cls, words: str, unit: str | None = None) -> "Problem":
        problem = super().__new__(cls, words if unit is None else f"Unit {shown(unit)}: {words}")
        problem.unit, problem.words = unit, words
        return problem


def differing(witness: str, fields: Mapping[str, tuple[Any, Any]]) -> list[Problem]:
    """A problem for each field whose stated value is not the one that `witness` gives."""
    return [
        Problem(f"Its field '{name}' is {str(stated)[:200]}, and {witness} gives {str(found)[:200]}.")
        for name, (stated, found) in fields.items()
        if stated != found
    ]
