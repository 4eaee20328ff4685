"""task=replay: what steering would have done on labelled history, beside the fixed gate."""

import warnings
from dataclasses import asdict, dataclass, replace

from harness._errors import HarnessWarning
from harness.gate._fit import check_model
from harness.gate._gate import standing_of
from harness.monitor._replay import replay
from harness.report._replay_view import view
from harness.report._views import about, warnings_in
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present


@dataclass
class Options:
    # As for task=monitor.
    audit: float = 0.1
    # The rows between two changes of the gate.
    feed: int | None = None
    # By how many feeds the labels are late.
    late: int = 0
    # Whether reviewers' verdicts on the rows that were not served come back too.
    verdicts: bool = True


def run(job: Job, options: Options) -> Outcome:
    certificate = job.certificate()
    history = job.traffic(certificate)
    notes = (
        *check_model(standing_of(certificate.gate()), job.settings.model, history.provenance),
        *history.notes,
    )
    with warnings.catch_warnings(action="ignore", category=HarnessWarning):
        found = replay(certificate, history, seed=job.settings.seed, **asdict(options))
    shown = view(found, about(history.provenance)["Data"])
    return present(job, replace(shown, warnings=warnings_in(notes)), job.disagreements(certificate))
