"""A cascade as one Python or JavaScript file: its gate as the exporter writes it, and the policy before that."""

from dataclasses import replace
from importlib import resources
from pathlib import Path

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.cascades._design import Design
from harness.export._code import code, reader, render
from harness.export._spec import Spec
from harness.export._write import language_of, stamped, types_path, write_source
from harness.gate._gate import Gate, parts_of
from harness.gate._scale import Scale

_TEMPLATES = {"python": "cascade.py.jinja", "javascript": "cascade.js.jinja"}


def export(design: Design, gate: Gate, path: StrPath) -> Path:
    target, language, parts = Path(path), language_of(path), parts_of(gate)
    if language not in _TEMPLATES:
        raise InputError(
            "A cascade cannot be exported to SQL yet, since a query cannot ask a model. End the name in .py or .js.",
            kind="not_with_cascade",
        )
    spec, stored = Spec.of(parts), design.stored()["policy"]
    models = [each for each in design.models if each.name in design.order]
    specs = (replace(spec, score=x.score, reading=x.intake.reading, scale=x.intake.scale) for x in models)
    readers = [(reader(each, language), each.scale is not Scale.AS_IS) for each in specs]
    distinct = list(dict.fromkeys(readers))
    steps = render(
        "harness.cascades",
        _TEMPLATES[language],
        language,
        # The module's own docstring is for those who maintain it.
        source=(resources.files(__package__) / "_policy.py").read_text(encoding="utf-8").split('"""\n', 1)[1],
        stages=stored["stages"],
        stricter=stored["stricter"],
        readers=distinct,
        models=[(each, distinct.index(own)) for each, own in zip(models, readers, strict=True)],
    )
    use = (
        f"This gate is behind a cascade of {', '.join(map(shown, design.order))}. decide(outputs) takes each model's "
        "output so far, starting with none, and gives the next model to ask, or else serve, prediction, model, unit, "
        "reason and score. run(functions, item) takes all the steps."
    )
    write_source(target, stamped(parts, [use], code(spec, language, "_gate") + steps, language))
    if language == "javascript":
        write_source(types_path(target), render("harness.cascades", "cascade.d.ts.jinja", language))
    return target
