"""task=verify: recheck a certificate or a statement from its own counts, and a certificate from its trace too."""

from harness.label._campaign import Campaign
from harness.label._start import refuse_changed
from harness.report._verify_view import view
from harness.report._views import view_of
from harness.tasks._job import Job, NoOptions, Outcome
from harness.tasks._present import present
from harness.verifying._statement import is_statement, verify_statement
from harness.verifying._verification import verify

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    if is_statement(job.certificate_file()):
        return present(job, view_of(verify_statement(job.certificate_file())))
    found = verify(job.certificate_file())
    if not found:
        return present(job, view(found))
    certificate = job.certificate()
    campaign = job.certificate_file().with_name("campaign.zip")
    if certificate._record.evidence.grows_by == "campaign" and campaign.is_file():
        resumed = Campaign.load(campaign)
        if job.make_trace is not None:
            refuse_changed(resumed._now.state.pool, job.trace(certificate).frame)
        found = verify(certificate, resumed)
    elif job.make_trace is not None:
        found = verify(certificate, job.trace(certificate))
    return present(job, view(found, job.certificate_file()), job.disagreements(certificate))
