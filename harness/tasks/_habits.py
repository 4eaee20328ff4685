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
    domains = metadata.entry_points(group="harness").names
    keys = {each.name: f"domain.{each.name}" for each in fields(TableConfig)} | _ALIASES
    keys |= {each.name: f"task.{each.name}" for each in fields(task_module(task).Options)}
    keys |= {each.name: each.name for each in fields(Config)} | {"experiment": "experiment"}
    settings: dict[str, str] = {}
    removals, waiting = [], [word for word in words if word != "="]
    while waiting:
        word = waiting.pop(0)
        name, equals, value = word.partition("=")
        key = name.lstrip("-").replace("-", "_")
        if word.startswith("~"):
            removals.append(word)
        elif equals and not word.startswith("-"):
            settings[name] = value or (waiting.pop(0) if waiting and "=" not in waiting[0] else "")
        elif word in TASKS:
            settings["task"] = word
        elif task == "study" and "study" not in settings and word.isalpha():
            settings["study"] = word
        elif word.startswith("-") or (key in keys and waiting and not Path(word).exists()):
            if key not in keys and "." not in key:
                key = next(iter(get_close_matches(key, keys, 1)), "")
            if not key:
                raise InputError(
                    f"There is no {shown(name)}. Settings are key=value, and --help lists the keys."
                )
            follows = waiting and not re.match(r"-\D|[\w.]+=", waiting[0])
            settings[keys.get(key, key)] = value or (waiting.pop(0).lstrip("=") if follows else "VALUE")
        elif word in domains:
            settings["domain"] = word
        else:
            settings[_place(word, task, settings)] = word
    if Path(settings.get("domain", "")).suffix:
        settings["domain.path"] = settings.pop("domain")
    if "domain.path" in settings:
        settings.setdefault("domain", "table")
    first = [key for key in ("task", "certificate", "domain", "domain.path") if key in settings]
    return [*(f"{key}={settings[key]}" for key in dict.fromkeys([*first, *settings])), *removals]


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
