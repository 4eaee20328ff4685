"""What can be said for a gate, and where it came from."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Standing:
    """What a gate keeps of its certificate.

    Attributes:
        kind: "certified"; "estimated" if its certificate proves nothing; "steered" if its thresholds were moved.
        statement: The guarantee, or why there is none.
        certificate: The digest of the certificate that it came from.
        model: The model whose outputs were labelled, if that is known.
        domain_model: What the domain called that model. It differs from `model` if the user gave another name.
        served, rows: That certificate served `served` of `rows` random rows.
    """

    kind: Literal["certified", "estimated", "steered"]
    statement: str
    certificate: str
    model: str | None
    domain_model: str | None
    served: int
    rows: int
