"""A gate as Python or JavaScript. The templates beside this file hold the code, and mirror each other."""

from functools import cache, partial

import jinja2

from harness.export._literals import Language, comment, literal, table
from harness.export._spec import Spec
from harness.tables._confidence import CONFIDENCE_WORDS, ONE
from harness.tables._reading import NO_PREDICTION, ONE_GROUP
from harness.trace._values import TRUTHS

_SUFFIXES = {"python": "py", "javascript": "js"}


def code(spec: Spec, language: Language, entry: str = "decide") -> str:
    """The source that defines `entry(request)`, and `_text(cell)` and `_number(cell)`, which read one cell.

    JavaScript exports the function only if it is called `decide`, so that a file can put its own around it.
    """
    return _rendered("gate", spec, language, entry)


def reader(spec: Spec, language: Language) -> str:
    """The part of `code` that reads a request: `_read`, `_signal`, any `_fraction`, and their helpers."""
    return _rendered("reader", spec, language, "")


def _rendered(name: str, spec: Spec, language: Language, entry: str) -> str:
    terms = [(t.signal, t.transform, t.low, t.high, t.weight, t.probability) for t in spec.score.terms]
    return render(
        "harness.export",
        f"{name}.{_SUFFIXES[language]}.jinja",
        language,
        spec=spec,
        reading=spec.reading,
        recipe=spec.reading.probabilities,
        scale=spec.scale.value,
        terms=terms,
        transforms={term.transform for term in spec.score.terms} - {"identity"},
        entry=entry,
        about_groups=comment([spec.about_groups], language).rstrip(),
    )


def types(spec: Spec) -> str:
    """The TypeScript declarations of an exported JavaScript module."""
    return render(
        "harness.export", "gate.d.ts.jinja", "javascript", bare=spec.reading.probabilities is not None
    )


def render(package: str, template: str, language: Language, **values: object) -> str:
    """Source from a template in `package`. There `lit(x)` is a literal on one line, and `table(x)` on many."""
    return _environment(package, language).get_template(template).render(**values)


@cache
def _environment(package: str, language: Language) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        TRUTHS=TRUTHS,
        WORDS=CONFIDENCE_WORDS,
        ONE=ONE,
        ONE_GROUP=ONE_GROUP,
        NO_PREDICTION=NO_PREDICTION,
        list=list,
        lit=partial(literal, language=language),
        table=partial(table, language=language),
    )
    return environment
