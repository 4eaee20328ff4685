"""The `domain.*` keys of `domain=bfcl`."""

from dataclasses import dataclass

DEFAULT_MODEL = "Qwen_Qwen3-8B"


@dataclass
class BfclConfig:
    """Which tool calls to judge.

    Attributes:
        path: A folder in BFCL's layout. Without it, the bundled trace.
        model: A folder under `result/`.
        cluster: Count questions with the same text once.
    """

    path: str | None = None
    model: str = DEFAULT_MODEL
    cluster: bool = False
