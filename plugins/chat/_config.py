"""The `domain.*` keys of `domain=chat`."""

from dataclasses import dataclass
from typing import Any

from harness.plugin import InputError
from harness_plugins._endpoint import EXAMPLE_URL, EndpointConfig
from harness_plugins.inference import at_least, between, one_of


@dataclass
class ChatConfig(EndpointConfig):
    """What to ask and how to judge it; docs/chat.md describes each key.

    A column key that is unset looks for a column of its own name, and an empty one says that there is none.
    """

    model: str | None = None
    path: str | None = None
    responses: Any = None

    prompt: str | None = None
    system: str | None = None
    max_tokens: int = 1024
    samples: int = 0
    temperature: float = 0.7
    limit: int | None = None
    seed: int = 0

    label: str | None = None
    id: str | None = None
    group: str | None = None
    parent: str | None = None
    cluster: str | None = None
    role: str | None = None

    judge: str | None = None
    choices: Any = None
    tools: str | None = None
    schema: Any = None
    field: str | None = None
    tolerance: float = 0.0
    stated_confidence: bool = False
    unanswered: str = "failure"

    decimal: str = "point"
    encoding: str | None = None
    sheet: str | None = None
    split: str | None = None
    subset: str | None = None

    reasoning_tags: Any = None
    finish_reasons: Any = None

    def check(self) -> None:
        self.check_endpoint()
        at_least(self, 0, "samples", "seed", "tolerance")
        at_least(self, 1, "limit", "max_tokens")
        between(self, 0, 100, "temperature")
        one_of(self, "unanswered", ("failure", "abstain"))
        one_of(self, "decimal", ("point", "comma"))
        if self.responses:
            self._check_recorded()
        elif self.base_url is None:
            raise InputError(
                f"domain=chat sends nothing unless you say where. Add the endpoint, as in {EXAMPLE_URL}, or "
                "read recorded completions with domain.responses=FILE."
            )
        elif not self.model:
            raise InputError("Add domain.model=NAME: the name that the endpoint serves the model under.")
        elif not self.path:
            raise InputError("Add domain.path=FILE: a table with a row for each prompt.")

    def _check_recorded(self) -> None:
        if self.base_url is not None:
            raise InputError(
                "Give domain.base_url to ask a model or domain.responses to read a file, not both.",
                kind="one_source",
            )
        if self.samples:
            raise InputError(
                "domain.samples needs domain.base_url. Leave it out: in recorded completions, the choices "
                "after the first are the samples."
            )
        if self.label and not self.path:
            raise InputError("domain.label names a column of a table. Add domain.path=FILE.")
