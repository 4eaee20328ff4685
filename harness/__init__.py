"""Certify selective prediction."""

from harness._errors import HarnessWarning, InputError
from harness._version import __version__

__all__ = ["HarnessWarning", "InputError", "__version__"]
