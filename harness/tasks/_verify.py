"""task=verify: recheck a certificate, a statement or a gate, and what was shipped from it."""

from dataclasses import dataclass
from typing import Any

from harness.certificate._certificate import Certificate, record_of
from harness.gate._fit import check_model
from harness.gate._format import is_gate_file
from harness.gate._gate import standing_of
from harness.label._campaign import Campaign, progress_of
from harness.label._start import refuse_changed
from harness.report._verify_view import view
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present
from harness.verifying._statement import is_statement
from harness.verifying._verification import verify, verify_certificate


@dataclass
class Options:
    # An exported file, or a list of them, that must be this gate's and unchanged.
    exported: Any = None
    # A service's log of requests and decisions.
    decisions: str | None = None


def run(job: Job, options: Options) -> Outcome:
    path, data = job.certificate_file(), None
    warnings: list[str] = []
    if not is_statement(path):
        if not is_gate_file(path):
            if not (alone := verify_certificate(path)):
                return present(job, view(alone))
            data = _data(job, job.certificate())
        gate, warnings = job.gate()
        warnings += check_model(standing_of(gate), job.settings.model, {})
    found = verify(path, data, **vars(options), min_coverage=job.min_coverage)
    return present(job, view(found, path), warnings)


def _data(job: Job, certificate: Certificate) -> Any:
    """What to recount from: the campaign beside a campaign's certificate, or else the domain's rows, if any."""
    trace = None if job.make_trace is None else job.trace(certificate)
    file = job.certificate_file().with_name("campaign.zip")
    if record_of(certificate).evidence.grows_by != "campaign" or not file.is_file():
        return trace
    campaign = Campaign.load(file)
    if trace is not None:
        refuse_changed(progress_of(campaign).state.pool, trace.frame)
    return campaign
