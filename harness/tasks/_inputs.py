"""How the commands that follow a run name its data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harness.report._commands import Inputs
from harness.tables._reading import Reading
from harness.tasks._arguments import as_typed

# Given another path, these read one fixed model's outputs. Any other domain may train a new model on it.
_OF_ONE_MODEL = ("table", "classifier", "chat", "bfcl", "lm_eval", "inspect")
_FILES = ("domain.path", "domain.responses", "domain.labels_path", "domain.results")
_PARTS = ("domain.sheet", "domain.split", "domain.subset", "domain.limit")
_LABELS = ("domain.label", "domain.labels_path", "domain.labels_id")
# A certificate remembers every other key of a table.
_NOT_REMEMBERED = ("domain", "domain.header", "domain.decimal", "domain.encoding", "domain.labels_id")
_OF_EVIDENCE = (
    "signals",
    "groups",
    "parents",
    "recall",
    "sampled",
    "picked",
    "missing_outcome",
    "missing_signal",
    "model",
)


def inputs(overrides: Sequence[str], certificate: Path, made_from: Mapping[str, Any]) -> Inputs:
    typed = {each.lstrip("+").partition("=")[0]: as_typed(each) for each in overrides}
    data = {key: each for key, each in typed.items() if key.partition(".")[0] in ("domain", "experiment")}
    domain = data.get("domain", "").partition("=")[2]
    columns = {
        f"domain.{key}": f"domain.{key}={header}" for key, header in Reading.of(made_from).columns.items()
    }
    later = data
    if domain == "table":
        later = {key: each for key, each in data.items() if key in (*_NOT_REMEMBERED, *_FILES, *_PARTS)}
        data = data | columns | data
    usual = Inputs()
    same = tuple(each for key, each in later.items() if key not in _LABELS) or usual.same
    evidence = tuple(typed[key] for key in _OF_EVIDENCE if key in typed)
    if domain not in _OF_ONE_MODEL or not data.keys() & set(_FILES):
        return Inputs(str(certificate), same, usual.more, (*usual.fresh, *columns.values(), *evidence))
    return Inputs(str(certificate), same, _other(later, "MORE"), (*_other(data, "FRESH"), *evidence))


def _other(keys: Mapping[str, str], word: str) -> tuple[str, ...]:
    """The same keys, with `word` in place of the name of each file."""

    def renamed(key: str, argument: str) -> str:
        role = key.removeprefix("domain.").removesuffix("path").strip("_").upper()
        suffixes = Path(argument.partition("=")[2]).suffixes
        suffix = "".join(suffixes[-2:] if suffixes[-1:] == [".gz"] else suffixes[-1:])
        return f"{key}={word}{'_' * bool(role)}{role}{suffix if suffix.replace('.', '').isalpha() else ''}"

    return tuple(renamed(key, x) if key in _FILES else x for key, x in keys.items() if key not in _PARTS)
