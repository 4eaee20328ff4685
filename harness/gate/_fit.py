"""Whether later rows come from the model that a gate was made for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from harness._errors import InputError, shown
from harness._keys import Key
from harness._notes import Note, Severity
from harness.gate._standing import Standing
from harness.trace._sampling import association

# Two shares served are far apart if they differ by this much, and chance would do so less often than this.
_FAR, _CHANCE = 0.05, 1e-4


def model_name(model: object) -> str | None:
    """The value of `model=`, checked."""
    if model is None:
        return None
    if isinstance(model, bool) or not isinstance(model, str | int | float) or not str(model).strip():
        raise InputError(
            f"{Key('model')} takes the model's name, such as 'router-v1'; got a {type(model).__name__}"
            f"{' that is blank' * isinstance(model, str)}.",
            kind="model_name",
        )
    return str(model).strip()


def provenance_names(provenance: Mapping[str, Any], *keys: str) -> list[str]:
    """The names that a domain gives under these keys, in its provenance or its settings."""
    settings = provenance["settings"] if isinstance(provenance.get("settings"), Mapping) else {}
    found = (facts.get(key) for facts in (provenance, settings) for key in keys)
    items = (item for each in found for item in (each if isinstance(each, list | tuple) else [each]))
    return list(dict.fromkeys(str(item) for item in items if item))


def domain_model(provenance: Mapping[str, Any]) -> str | None:
    """The model that a domain says it ran or replayed."""
    return ", ".join(provenance_names(provenance, "model", "models")) or None


def check_model(standing: Standing, model: object, provenance: Mapping[str, Any]) -> tuple[Note, ...]:
    """Refuse a `model=` that is not the gate's. Warn if the rows' domain names another, or nothing can be checked."""
    asked, own = model_name(model), standing.model
    if asked is not None and own is None:
        return (
            Note(
                "model_unchecked",
                f"The certificate names no model, so nothing shows that it was made for {shown(asked)}. Give ",
                Key("model"),
                " when you next certify.",
            ),
        )
    if asked is not None and asked != own:
        raise InputError(
            f"The certificate is for the model {shown(own)}, and says nothing of {shown(asked)}. Certify "
            f"{shown(asked)} on labels of its own outputs, or correct the name.",
            kind="other_model",
        )
    seen, then = domain_model(provenance), standing.domain_model or own
    if seen is None or then is None or seen in (own, then):
        return ()
    said = (
        f"These rows come from the model {shown(seen)}, and the certificate is for {shown(then)}. Unless those are "
        "one model, the guarantee does not hold for them: certify it on labels of its own outputs."
    )
    return (Note("other_model", said, severity=Severity.VOID),)


def check_share(standing: Standing, served: int, rows: int) -> tuple[Note, ...]:
    """Warn if a certificate's own thresholds serve `served` of `rows` later rows, and that is far from its share."""
    if not rows or not standing.rows or standing.kind == "steered":
        return ()
    now, then = served / rows, standing.served / standing.rows
    if abs(now - then) < _FAR or _chance(served, rows, standing.served, standing.rows) >= _CHANCE:
        return ()
    said = (
        f"The certified gate serves {now:.1%} of these {rows:,} rows, against {then:.1%} at first. The guarantee "
        "is about traffic like the labelled rows, so check whether the model or the traffic has changed."
    )
    return (Note("share_served", said, severity=Severity.FOREMOST),)


def _chance(served: int, rows: int, served_then: int, rows_then: int) -> float:
    """The two-sided p-value of the likelihood-ratio test that two samples have one share."""
    table = np.array([[served, rows - served], [served_then, rows_then - served_then]])
    return float(2 * special.ndtr(-abs(association(table))))
