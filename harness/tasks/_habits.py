"""A command line typed as for other programs, with `--key value` or bare words, answered with the right one."""

import re
from collections.abc import Sequence
from dataclasses import fields
from difflib import get_close_matches
from importlib import metadata
from pathlib import Path

from harness._errors import InputError, shown, unknown
from harness.plugin import TableConfig
from harness.report._commands import Command, Instruction
from harness.tasks._arguments import is_flag
from harness.tasks._config import TASKS, TASKS_THAT_READ, Config, task_module

_ALIASES = dict.fromkeys(["o", "output", "out_dir", "output_dir"], "out") | {"cert": "certificate"}
_ALIASES |= dict.fromkeys(["f", "file", "input", "data", "csv", "path"], "domain.path")


def refuse_other_habits(arguments: Sequence[str]) -> None:
    """Pass a command line of flags and key=value, and refuse any other with what was probably meant."""
    pairs = list(zip(["", *arguments], arguments, strict=False))
    flags = [argument for previous, argument in pairs if is_flag(previous, argument)]
    words = [argument for previous, argument in pairs if not is_flag(previous, argument)]
    odd = [word for word in words if not re.match(r"~|[^-=][^=]*=", word)]
    if odd or any(word.startswith("domain=") and Path(word[7:]).suffix for word in words):
        cause = f"{shown(odd[0])} is not key=value" if odd else "A file is not a domain"
        raise InputError(Instruction(f"{cause}. Run:", Command(*_meant(words), *flags)))


def _meant(words: Sequence[str]) -> list[str]:
    task = next(
        (word.rpartition("=")[2] for word in words if re.sub(r"^-*task=", "", word) in TASKS), "certify"
    )
    keys, settings = _keys_of(task), dict[str, str]()
    removals, waiting = [], [word for word in words if word != "="]
    while waiting:
        word = waiting.pop(0)
        if word.startswith("~"):
            removals.append(word)
        else:
            key, value = _setting(word, waiting, task, keys, settings)
            settings[key] = value
    if Path(settings.get("domain", "")).suffix:
        settings["domain.path"] = settings.pop("domain")
    if "domain.path" in settings:
        settings.setdefault("domain", "table")
    first = [key for key in ("task", "certificate", "domain", "domain.path") if key in settings]
    return [*(f"{key}={settings[key]}" for key in dict.fromkeys([*first, *settings])), *removals]


def _keys_of(task: str) -> dict[str, str]:
    """The whole key for each name that a flag might have."""
    keys = {each.name: f"domain.{each.name}" for each in fields(TableConfig)} | _ALIASES
    keys |= {each.name: f"task.{each.name}" for each in fields(task_module(task).Options)}
    return keys | {each.name: each.name for each in fields(Config)} | {"experiment": "experiment"}


def _setting(
    word: str, waiting: list[str], task: str, keys: dict[str, str], settings: dict[str, str]
) -> tuple[str, str]:
    """The key and the value that `word` begins. A value that is a word of its own is taken from `waiting`."""
    name, equals, value = word.partition("=")
    if equals and not word.startswith("-"):
        return name, value or (waiting.pop(0) if waiting and "=" not in waiting[0] else "")
    if word in TASKS:
        return "task", word
    if task == "study" and "study" not in settings and word.isalpha():
        return "study", word
    if word.startswith("-") or (name.replace("-", "_") in keys and waiting and not Path(word).exists()):
        return _key_for(name, keys), value or _flags_value(waiting)
    return "domain" if word in metadata.entry_points(group="harness").names else _place(
        word, task, settings
    ), word


def _key_for(flag: str, keys: dict[str, str]) -> str:
    key = flag.lstrip("-").replace("-", "_")
    if key not in keys and "." not in key:
        key = next(iter(get_close_matches(key, keys, 1)), "")
    if not key:
        raise InputError(f"There is no {shown(flag)}. Settings are key=value, and --help lists the keys.")
    return keys.get(key, key)


def _flags_value(waiting: list[str]) -> str:
    follows = waiting and not re.match(r"-\D|[\w.]+=", waiting[0])
    return waiting.pop(0).lstrip("=") if follows else "VALUE"


def _place(word: str, task: str, settings: dict[str, str]) -> str:
    """The key for a bare word that looks like a file."""
    path = Path(word)
    certificate = (path / "certificate.json").exists() or path.suffix in (".json", "")
    if certificate and task in TASKS_THAT_READ["certificate"] and "certificate" not in settings:
        return "certificate"
    if "domain.path" not in settings and (path.exists() or path.suffix[1:2].isalpha()):
        return "domain.path"
    if not settings and not path.suffix:
        raise InputError(f"{shown(word)} is not key=value, a file or a task. {unknown('task', word, TASKS)}")
    raise InputError(
        f"{shown(word)} is not key=value. Quote a value that has spaces, as in domain.path='my file.csv'; "
        "--help lists the keys."
    )
