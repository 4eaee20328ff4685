"""What a verification found."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness._keys import on_command_line
from harness.report._commands import Inputs
from harness.report._page import Section
from harness.report._text import Table, natural
from harness.report._views import View, about
from harness.verifying._verification import Verification


def view(found: Verification, file: Path | None = None) -> View:
    document, notes = found._document, list(found.notes)
    failure, advice = None, ""
    if found:
        certified = sum(unit["certified"] for unit in document["units"])
        lead = (
            f"Verified: {certified} of {len(document['units'])} units certified at tau={document['tau']:g}. "
            f"Each test, the order of each walk and the sum of the levels (delta={document['delta']:g}) hold."
        ) + " The trace gives the same counts." * found.recounted
        advice = "" if found.recounted else _recount(document, file)
    else:
        failure = "Verification failed: do not rely on this certificate."
        lead, advice = (
            f"{failure} {found.problems[0]}",
            "Restore the certificate and its data, or certify again.",
        )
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
        return f"{start}: {inputs.command('verify', 'domain=' + str(made_from.get('domain')))}"
    if made_from.get("domain") == "table" and isinstance(name, str) and Path(name).is_file():
        return f"{start}: {inputs.command('verify', 'domain=table', f'domain.path={name}')}"
    return f"{start}, add the domain keys that it was certified with."
