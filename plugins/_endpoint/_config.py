"""The `domain.*` keys that every domain with an endpoint has."""

import os
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from harness.plugin import InputError, json_object, read_text, shown
from harness_plugins._keys import spelt
from harness_plugins.inference import at_least, between

KEY_VARIABLE = "OPENAI_API_KEY"
EXAMPLE_URL = "domain.base_url=http://localhost:8000/v1"


@dataclass
class EndpointConfig:
    """Where and how to send requests.

    Attributes:
        base_url: The API's address, up to and without `/chat/completions`. Nothing is sent without it.
        api_key_env: The environment variable that holds the key. Empty sends none.
        logprobs: Ask for log-probabilities.
        request: More fields for each request, as a mapping, JSON or a JSON file. A null removes a field.
        concurrency: The most requests under way at once.
        retries: Further tries after a failure that may pass.
        timeout: Seconds to wait for a reply.
    """

    base_url: str | None = None
    api_key_env: str = KEY_VARIABLE
    logprobs: bool = True
    request: Any = None
    concurrency: int = 8
    retries: int = 4
    timeout: float = 300.0

    def __post_init__(self) -> None:
        # Here and not in check(): even a task that makes no trace writes its config to result.json.
        self._refuse_secrets()

    def check_endpoint(self) -> None:
        self._refuse_secrets()
        at_least(self, 0, "retries")
        between(self, 0, 1001, "concurrency")
        between(self, 0, 1e6, "timeout")

    def _refuse_secrets(self) -> None:
        """Neither value is repeated in a message, since it may be a key."""
        if self.api_key_env not in ("", KEY_VARIABLE) and not os.environ.get(self.api_key_env):
            raise InputError(
                "domain.api_key_env names no environment variable that is set. Export the key, and give the "
                "variable's name, never the key itself."
            )
        if self.base_url is None:
            return
        if any(mark in self.base_url for mark in "@?#"):
            raise InputError(
                "domain.base_url holds a user name, a password or a query, which would be saved with the "
                f"results. Give the bare address, and put the key in the environment variable {KEY_VARIABLE}."
            )
        try:
            url = urlsplit(self.base_url)
            sound = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
            (url.hostname or "").encode("idna")
        except ValueError:
            sound = False
        if not sound or " " in self.base_url or not self.base_url.isprintable():
            raise InputError(f"domain.base_url is not an http or https address. Write it as {EXAMPLE_URL}.")


def json_setting(key: str, value: object) -> dict[str, Any]:
    """The object that `domain.<key>` gives as a mapping, as JSON or as a JSON file."""
    if value is None or isinstance(value, dict):
        return value or {}
    fix = f"Give {spelt(key)} a JSON object, or a file that holds one."
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return json_object(value, spelt(key), fix)
    if (text := file_text(value)) is None:
        raise InputError(f"{spelt(key)} is {shown(value)}, which is no file. {fix}")
    return json_object(text, str(value), fix)


def file_text(value: object) -> str | None:
    """The text of the file that `value` names, if it names one."""
    if isinstance(value, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(value)):
        return read_text(path)
    return None
