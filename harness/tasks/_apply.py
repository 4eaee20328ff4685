"""task=apply: mark each row of new traffic as serve or abstain."""

from harness.gate._fit import check_model, check_share
from harness.gate._gate import decided, standing_of
from harness.report._decisions_view import view
from harness.tasks._cascade import with_answers
from harness.tasks._job import Job, NoOptions, Outcome
from harness.tasks._present import present

Options = NoOptions


def run(job: Job, options: Options) -> Outcome:
    gate, disagreements = job.gate()
    standing = standing_of(gate)
    # Before the domain runs, which may take hours.
    check_model(standing, job.settings.model, {})
    made = decided(gate, job.traffic(gate))
    about_fit = (
        *check_model(standing, job.settings.model, made.trace.provenance),
        *check_share(standing, int(made.served.sum()), len(made.frame)),
    )
    return present(job, with_answers(view(made, standing, about_fit, job.folder), made), disagreements)
