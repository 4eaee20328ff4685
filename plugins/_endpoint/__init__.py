"""Language models behind an API, for `bfcl` and `chat`: asking, caching, and reading what comes back."""

from harness_plugins._endpoint._completion import (
    ANSWERED,
    EMPTY,
    FAILED,
    LENGTH,
    REFUSED,
    TRUNCATED,
    Completion,
    Reply,
    Token,
    read_completion,
    request_notes,
    tokens_used,
)
from harness_plugins._endpoint._config import EXAMPLE_URL, EndpointConfig, file_text, json_setting
from harness_plugins._endpoint._formats import as_chat_completion, error_text
from harness_plugins._endpoint._requests import ask

__all__ = [
    "ANSWERED",
    "EMPTY",
    "EXAMPLE_URL",
    "FAILED",
    "LENGTH",
    "REFUSED",
    "TRUNCATED",
    "Completion",
    "EndpointConfig",
    "Reply",
    "Token",
    "as_chat_completion",
    "ask",
    "error_text",
    "file_text",
    "json_setting",
    "read_completion",
    "request_notes",
    "tokens_used",
]
