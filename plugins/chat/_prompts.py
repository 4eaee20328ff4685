"""Each row's messages, from a column or a template."""

import json
import re
from typing import Any

from harness.plugin import InputError, shown, unknown
from harness_plugins._endpoint import file_text
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._examples import Examples

Messages = list[dict[str, Any]]
_PLACE = re.compile(r"\{\{ *(?P<double>[^{}\n]+?) *\}\}|\{(?P<single>[^{}\n]+)\}|\{\{|\}\}")
_FILE_NAME = re.compile(r"\S+\.(txt|md|j2|jinja2?|prompt|tmpl)")


def messages(examples: Examples, config: ChatConfig, label: str | None) -> list[Messages]:
    """`label` is the column that no prompt may draw on."""
    prompt = config.prompt
    if not prompt or examples.find(prompt):
        column = examples.column_for("prompt", "prompt", "messages")
        if column is None:
            raise InputError(
                "Add domain.prompt: a column, or a template such as 'Answer briefly: {question}'. "
                f"The columns of {examples.path} are {', '.join(map(shown, examples.frame.columns[:30]))}.",
                kind="no_prompt",
            )
        conversations = [_conversation(cell) for cell in _cells(examples, column, "prompt", label)]
    else:
        texts, uses_a_column = _filled(examples, _template(prompt, "prompt"), "prompt", label)
        if not uses_a_column:
            raise InputError(
                f"{unknown('column for domain.prompt:', prompt, examples.frame.columns)} "
                "A template must name a column in braces, as in 'Answer briefly: {question}'.",
                kind="template_without_column",
            )
        conversations = [[{"role": "user", "content": text}] for text in texts]
    if not config.system:
        return conversations
    template = f"{{{config.system}}}" if examples.find(config.system) else _template(config.system, "system")
    systems, _ = _filled(examples, template, "system", label)
    return [
        [{"role": "system", "content": text}, *rest]
        for text, rest in zip(systems, conversations, strict=True)
    ]


def _template(setting: str, key: str) -> str:
    text = file_text(setting)
    if text is None and _FILE_NAME.fullmatch(setting):
        raise InputError(
            f"domain.{key} names the file {shown(setting, 200)}, which does not exist. Check the path.",
            kind="no_such_file",
        )
    return setting if text is None else text.replace("\r\n", "\n").removesuffix("\n")


def _cells(examples: Examples, column: str, key: str, label: str | None, blanks: bool = False) -> list[str]:
    if column == label:
        raise InputError(
            f"domain.{key} uses the label's column {shown(column)}, and the label is not known when serving. "
            "Take it out.",
            kind="label_in_prompt",
        )
    return [cell or "" for cell in examples.texts(column)] if blanks else examples.filled(column)


def _filled(examples: Examples, template: str, key: str, label: str | None) -> tuple[list[str], bool]:
    """The template for each row, and whether it names a column. Other braces, as in a JSON example, stay."""
    count = len(examples.frame)
    # JSON never has "{{", so a template that does was written for str.format, or for Jinja.
    escapes = any(
        match[0].startswith("{{") and not examples.find(match["double"] or "")
        for match in _PLACE.finditer(template)
    )
    fixed: list[str] = [""]
    names: list[str] = []
    done = 0
    for match in _PLACE.finditer(template):
        name = match["double"] or match["single"] or ""
        fixed[-1] += template[done : match.start()]
        done = match.end()
        if name and (column := examples.find(name)):
            names.append(column)
            fixed.append("")
        elif name.isidentifier() and (match["single"] or match[0].startswith("{{ ")):
            raise unknown(f"column in domain.{key}:", name, examples.frame.columns)
        else:
            fixed[-1] += re.sub(r"([{}])\1", r"\1", match[0]) if escapes else match[0]
    fixed[-1] += template[done:]
    # One of several columns may well be blank, such as a fifth option that few questions have.
    columns = {name: _cells(examples, name, key, label, blanks=len(set(names)) > 1) for name in names}
    texts = [
        fixed[0] + "".join(columns[name][row] + after for name, after in zip(names, fixed[1:], strict=True))
        for row in range(count)
    ]
    return texts, bool(names)


def _conversation(cell: str) -> Messages:
    """A cell is the user's message, unless it is a JSON list of messages."""
    try:
        value = json.loads(cell) if cell.lstrip().startswith("[") else None
    except (ValueError, RecursionError):
        value = None
    # BFCL wraps a conversation in a list of turns.
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    if isinstance(value, list) and value and all(isinstance(each, dict) and "role" in each for each in value):
        return value
    return [{"role": "user", "content": cell}]
