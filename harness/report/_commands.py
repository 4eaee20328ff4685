"""Commands that a view suggests, written so that they can be pasted into a shell."""

import shlex
from dataclasses import dataclass
from typing import Any


class Command:
    r"""A command line of the harness. Its `words` are quoted for a shell, and are never broken across lines.

    >>> print(Command("tau=0.9", "domain.path=my file.csv", "domain.prompt=Yes?\n{text}"))
    python -m harness tau=0.9 'domain.path=my file.csv' $'domain.prompt=Yes?\x0a{text}'
    """

    def __init__(self, *arguments: str) -> None:
        self.words = ("python", "-m", "harness", *map(_quoted, arguments))

    def __str__(self) -> str:
        return " ".join(self.words)


class Instruction(str):
    """A sentence that ends in a command. A terminal and a page set the command apart from its `opening`."""

    opening: str
    command: Command

    def __new__(cls, opening: str, command: Command) -> "Instruction":
        made = super().__new__(cls, f"{opening} {command}")
        made.opening, made.command = opening, command
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.opening, self.command


def after(opening: str, text: str) -> str:
    """`text` behind some words. Unlike an f-string, this keeps an instruction's command apart."""
    if isinstance(text, Instruction):
        return Instruction(f"{opening} {text.opening}", text.command)
    return f"{opening} {text}"


@dataclass(frozen=True)
class Inputs:
    """The arguments that name a run's files, for the commands that follow it.

    Attributes:
        same: Reads the run's own rows again, without their labels.
        more: Reads a further labelled sample for the same certificate.
        fresh: Reads a labelled sample for a new certificate.
    """

    certificate: str = "certificate.json"
    same: tuple[str, ...] = ("domain=table", "domain.path=NEW.csv")
    more: tuple[str, ...] = ("domain=table", "domain.path=MORE.csv")
    fresh: tuple[str, ...] = ("domain=table", "domain.path=FRESH.csv")

    def command(self, task: str, *arguments: str) -> Command:
        return Command(f"task={task}", f"certificate={self.certificate}", *arguments)


def _quoted(argument: str) -> str:
    if argument.isprintable():
        return shlex.quote(argument)
    # A line end or a tab cannot be shown, so it is written as an escape that the shell undoes.
    data = argument.encode(errors="surrogateescape")
    return "$'" + "".join(chr(x) if 32 <= x < 127 and x not in b"'\\" else f"\\x{x:02x}" for x in data) + "'"
