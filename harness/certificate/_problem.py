"""One thing that a verification finds wrong."""

from harness._errors import shown


class Problem(str):
    """A sentence. If it is about one `unit`, it opens with that name, and `words` is the rest."""

    unit: str | None
    words: str

    def __new__(cls, words: str, unit: str | None = None) -> "Problem":
        problem = super().__new__(cls, words if unit is None else f"Unit {shown(unit)}: {words}")
        problem.unit, problem.words = unit, words
        return problem
