"""task=apply: mark each row of new traffic as serve or abstain."""

from harness.gate._gate import decided
from harness.report._decisions_view import view
from harness.tasks._job import Job, NoOptions, Outcome
from harness.tasks._present import present

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    certificate = job.certificate()
    traffic = job.traffic(certificate)
    made = decided(certificate.gate(), traffic)
    shown = view(certificate, made, made.trace.notes, job.folder)
    return present(job, shown, job.disagreements(certificate))
