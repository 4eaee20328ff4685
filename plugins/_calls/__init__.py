"""Tool calls, for `bfcl` and `chat`: reading them, and checking them against schemas and accepted answers."""

from harness_plugins._calls._check import OMITTED, Expected, is_correct, is_expected_call, meaning
from harness_plugins._calls._parse import Call, as_text, parse_calls, tries_to_call
from harness_plugins._calls._tools import (
    Tool,
    api_tools,
    fits_schema,
    python_type,
    read_calls,
    read_tools,
    template_tools,
)

__all__ = [
    "OMITTED",
    "Call",
    "Expected",
    "Tool",
    "api_tools",
    "as_text",
    "fits_schema",
    "is_correct",
    "is_expected_call",
    "meaning",
    "parse_calls",
    "python_type",
    "read_calls",
    "read_tools",
    "template_tools",
    "tries_to_call",
]
