"""task=certify: the main job."""

from dataclasses import dataclass, replace

from harness._checks import whole
from harness.certificate._certificate import Certificate
from harness.certifying._certify import certify_trace
from harness.report._certificate_view import view
from harness.report._views import View
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present
from harness.trace._trace import Trace


@dataclass
class Options:
    # How many served errors of highest score the report shows, with their own columns, which may be private.
    show_errors: int = 0


def run(job: Job, options: Options) -> Outcome:
    trace = job.trace()
    return present(job, job_view(job, options, certify_trace(trace, job.settings), trace))


def job_view(job: Job, options: Options, certificate: Certificate, trace: Trace) -> View:
    most = whole("task.show_errors", options.show_errors)
    shown = view(
        certificate,
        costs=job.costs,
        errors_in=trace if most else None,
        most_errors=most,
        in_sweep=job.in_sweep,
        inputs=job.inputs(certificate),
    )
    return with_floor(job, shown, certificate.coverage)


def with_floor(job: Job, shown: View, coverage: float) -> View:
    if job.min_coverage is None or coverage >= job.min_coverage:
        return shown
    return replace(shown, failure=f"Coverage {coverage:.4f} is below min_coverage={job.min_coverage:g}.")
