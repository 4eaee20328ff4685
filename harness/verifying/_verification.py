"""`harness.verify`: rechecking a certificate and, given its data, recounting it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import public
from harness._notes import Note, Severity
from harness._result import Result
from harness.cascades._cascade import Cascade, certificate_of, is_cascades_gate
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._format import from_document, read_document, to_document
from harness.certificate._problem import Problem
from harness.certificate._record import Record
from harness.certificate._verify import problems
from harness.export._checks import Shipped, check_shipped
from harness.gate._format import is_gate_file
from harness.gate._gate import Gate, document_of, standing_of
from harness.verifying._campaign import recount_campaign
from harness.verifying._samples import recount_samples
from harness.verifying._settings import contradictions
from harness.verifying._statement import is_statement, recheck_statement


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
    _shipped: Shipped = field(default=Shipped(), repr=False)

    @property
    def verified(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.verified

    def table(self) -> pd.DataFrame:
        """A line for each unit, with what it claims and the first problem found in it. For a statement, its lines."""
        if self._document.get("kind") == "statement":
            columns = ["period", "unit", "served", "audited", "errors", "precision_bound"]
            return pd.DataFrame(self._document["lines"] if self else [], columns=columns)
        claims = ("certified", "threshold", "served", "errors", "level")
        found = {each.unit: each.words for each in reversed(self.problems) if isinstance(each, Problem)}
        return pd.DataFrame(
            {
                "unit": unit["name"],
                **{k: unit[k] for k in claims if k in unit},
                "problem": found.get(unit["name"]),
            }
            for unit in self._document["units"]
        )


def checked(found: Verification) -> tuple[Mapping[str, Any], Shipped]:
    """The file that was checked, and the checks of what was shipped from it."""
    return found._document, found._shipped


@public
def verify(
    certificate: Certificate | Cascade | Gate | StrPath,
    data: Any = None,
    *,
    exported: StrPath | Sequence[StrPath] | None = None,
    decisions: Any = None,
    min_coverage: float | None = None,
) -> Verification:
    """Recheck every test of a certificate with arithmetic of its own. A failed check is a result, not an error.

    Args:
        certificate: A certificate, a cascade, a gate, or the path of one or of a monitor's statement. A gate
            holds no evidence, so only the last three checks apply to it.
        data: What it was made from, to recount as well. For an extended certificate, a list of its samples or
            one table of them all in order; for a campaign's, the `Campaign`.
        exported: A file that `export` wrote, or a list of them. Each must be this gate's, and unchanged.
        decisions: A service's log: requests, each with the `serve` that it was given. All must be the gate's.
        min_coverage: The least coverage that will do.
    """
    path = certificate if isinstance(certificate, str | os.PathLike) else None
    if path is not None and is_statement(path):
        if any(each is not None for each in (data, exported, decisions, min_coverage)):
            raise InputError("A statement is checked from its own counts alone. Give nothing but its file.")
        document, wrong = recheck_statement(path)
        return Verification(wrong, False, True, (), document)
    subject = Gate.load(path) if path is not None and is_gate_file(path) else certificate_of(certificate)
    if isinstance(subject, Gate):
        if data is not None:
            raise InputError(
                "A gate holds no evidence to recount. Give its certificate, or leave out the data."
            )
        gate = subject
        found = Verification((), False, standing_of(gate).kind == "certified", (), document_of(gate))
    else:
        found = verify_certificate(subject, data)
        if not found or all(each is None for each in (exported, decisions, min_coverage)):
            return found
        gate = (subject if isinstance(subject, Certificate) else Certificate.load(subject)).gate()
    if decisions is not None and is_cascades_gate(gate):
        raise InputError(
            "A cascade's log of decisions cannot be checked yet. Compare it with what the cascade explains.",
            kind="not_with_cascade",
        )
    shipped = check_shipped(gate, exported, decisions, min_coverage)
    return replace(found, problems=shipped.problems, _shipped=shipped)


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
