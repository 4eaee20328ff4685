"""`harness.verify`: rechecking a certificate and, given its data, recounting it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import public
from harness._notes import Note, Severity
from harness._result import Result
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._format import from_document, read_document, to_document
from harness.certificate._problem import Problem
from harness.certificate._record import Record
from harness.certificate._verify import problems
from harness.verifying._campaign import recount_campaign
from harness.verifying._samples import recount_samples
from harness.verifying._settings import contradictions
from harness.verifying._statement import StatementCheck, is_statement, verify_statement


@dataclass(frozen=True, eq=False)
class Verification(Result):
    """What `harness.verify` found. It is true only if there is no problem.

    Attributes:
        problems: A sentence for each thing that does not hold.
        recounted: Whether the counts were checked against the data too.
        guaranteed: False where the arithmetic holds but estimated ratios were used.
        notes: What the check could not cover, and what may void a certificate whose arithmetic holds.
    """

    _view = "verify"
    problems: tuple[str, ...]
    recounted: bool
    guaranteed: bool
    notes: tuple[str, ...]
    _document: Mapping[str, Any] = field(repr=False)

    @property
    def verified(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.verified

    def table(self) -> pd.DataFrame:
        """A line for each unit, with what it claims and the first problem found in it."""
        claims = ("certified", "threshold", "served", "errors", "level")
        found = {each.unit: each.words for each in reversed(self.problems) if isinstance(each, Problem)}
        return pd.DataFrame(
            {
                "unit": unit["name"],
                **{k: unit[k] for k in claims},
                "problem": found.get(unit["name"]),
            }
            for unit in self._document["units"]
        )


@public
def verify(certificate: Certificate | StrPath, data: Any = None) -> Verification | StatementCheck:
    """Recheck every test of a certificate with arithmetic of its own. A failed check is a result, not an error.

    Args:
        certificate: A certificate, or the path of one or of a monitor's statement.
        data: What it was made from, to recount as well. For an extended certificate, a list of its samples or
            one table of them all in order; for a campaign's, the `Campaign`.
    """
    if isinstance(certificate, str | os.PathLike) and is_statement(certificate):
        if data is not None:
            raise InputError("A statement is checked from its own counts. Leave out the data.")
        return verify_statement(certificate)
    return verify_certificate(certificate, data)


def verify_certificate(certificate: Certificate | StrPath, data: Any = None) -> Verification:
    if isinstance(certificate, Certificate):
        document = to_document(record_of(certificate))
    elif isinstance(certificate, str | os.PathLike):
        document = read_document(certificate)
    else:
        raise InputError(f"verify takes a Certificate or the path of one; got {shown(certificate)}.")
    if found := problems(document):
        return Verification(tuple(found), False, document["guaranteed"], (), document)
    record = from_document(document)
    notes = [*_known_faults(record), *(note for note in record.notes if note.severity == Severity.VOID)]
    found = contradictions(record)
    recounted = data is not None and not found
    if recounted and record.evidence.grows_by == "campaign":
        found = recount_campaign(record, data)
    elif recounted:
        found, more = recount_samples(Certificate(record), data)
        notes += more
    return Verification(tuple(found), recounted, record.guaranteed, tuple(notes), document)


def _known_faults(record: Record) -> list[Note]:
    """Faults of the release that wrote format 1."""
    source, rows = record.source, record.rows
    biased = source["config"].get("missing_outcome") == "skip" or rows["deploy"] or rows["shifted"]
    invented = "logs" in source["provenance"] and any("count as failures" in note for note in record.notes)
    faults = {
        "drew each cluster's row after looking at outcomes or roles": record.per == "cluster" and biased,
        "gave unfinished items a low signal, so that they did not count": invented,
    }
    said = "This certificate is from a release that {}, which can make it false. Certify again."
    return [
        Note("known_fault", said.format(fault), severity=Severity.VOID)
        for fault, applies in faults.items()
        if applies and record.format == 1
    ]
