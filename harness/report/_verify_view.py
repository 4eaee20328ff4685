"""What a verification found."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness._keys import on_command_line
from harness._notes import Severity, as_notes, worst
from harness.export._checks import Shipped
from harness.report._commands import Inputs, Instruction
from harness.report._page import Section
from harness.report._statement_check_view import statement_check
from harness.report._text import Table, counted, natural
from harness.report._views import View, about
from harness.verifying._verification import Verification, checked


def view(found: Verification, file: Path | None = None) -> View:
    document, shipped = checked(found)
    if document.get("kind") == "statement":
        return statement_check(found, document)
    if document.get("kind") == "gate":
        lead = f"The gate holds no evidence to recheck. {document['standing']['statement']}"
        own = View("Verification", lead, result={"verified": True, "problems": []}, paged=False)
    else:
        own = _of_certificate(replace(found, problems=()) if shipped.problems else found, document, file)
    return _with_shipped(own, shipped)


def _with_shipped(verified: View, shipped: Shipped) -> View:
    """The view of a sound certificate or gate, with the checks of what was shipped from it."""
    if not shipped.problems:
        result = {**verified.result, "confirmed": shipped.confirmed}
        return replace(verified, lead=" ".join([verified.lead, *shipped.confirmed]), result=result)
    first, *others = shipped.problems
    facts = {"verified": False, "problems": shipped.problems, "confirmed": shipped.confirmed}
    return replace(
        verified,
        lead=f"Verification failed. {first}",
        advice=[],
        screen=[*others, *shipped.confirmed, *verified.screen],
        result={**verified.result, **facts},
        headline={**verified.headline, "verified": False},
        failure="Verification failed: the gate is sound, but a further check is not met.",
    )


def _of_certificate(found: Verification, document: Mapping[str, Any], file: Path | None) -> View:
    notes = list(found.notes)
    failure = None
    if found:
        certified = sum(unit["certified"] for unit in document["units"])
        lead = (
            f"Verified: {certified} of {counted(len(document['units']), 'unit')} certified at tau={document['tau']:g}. "
            f"Each test, the order of each walk and the sum of the levels (delta={document['delta']:g}) hold."
        ) + " The trace gives the same counts." * found.recounted
        advice = [] if found.recounted else [_recount(document, file)]
        if worst(as_notes(notes)) == Severity.VOID:
            lead += " But that is only arithmetic, and the warning below may void the guarantee."
    else:
        failure = "Verification failed: do not rely on this certificate."
        lead = f"{failure} {found.problems[0]}"
        advice = ["Restore the certificate and its data, or certify again on fresh labels."]
    claims = found.table().sort_values("unit", key=lambda names: names.astype(str).map(natural))
    table, headline = Table.of(claims), {"verified": found.verified, "recounted": found.recounted}
    return View(
        "Verification",
        lead,
        advice,
        "good" if found.guaranteed else "alarm",
        about(document["source"]["provenance"], model=document["source"]["config"].get("model")),
        warnings=notes,
        sections=[
            Section("Findings", found.problems or ["No problem."]),
            Section("Claims", [table]),
        ],
        screen=found.problems[1:],
        brief=table,
        result=headline | {"problems": found.problems, "guaranteed": found.guaranteed, "notes": notes},
        headline=headline,
        failure=failure,
        paged=False,
    )


def _recount(document: Mapping[str, Any], file: Path | None) -> str:
    start, made_from = "To recount from the labelled rows too", document["source"]["provenance"]
    if not on_command_line():
        return f"{start}, pass them: harness.verify(certificate, rows)."
    inputs, name = Inputs(str(file)), made_from.get("file")
    if made_from.get("bundled") and not document["source"].get("extensions"):
        return Instruction(f"{start}:", inputs.command("verify", f"domain={made_from.get('domain')}"))
    if made_from.get("domain") == "table" and isinstance(name, str) and Path(name).is_file():
        return Instruction(f"{start}:", inputs.command("verify", "domain=table", f"domain.path={name}"))
    return f"{start}, add the domain keys that it was certified with."
