"""task=size: how many labels a guarantee needs, before they are bought."""

from dataclasses import dataclass
from typing import Any

from harness._errors import InputError
from harness.design._sizing import Question, find_size
from harness.report._size_view import view
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present


@dataclass
class Options:
    # Assumed rates: a number, or one a unit. Without `errors`, the domain's trace is the pilot.
    errors: Any = None
    shares: Any = None
    served: Any = None
    probability: float = 0.8
    # The numbers of labels to show on the curve, and the plans simulated at each from a pilot.
    labels: list[int] | None = None
    repeats: int = 20
    # The outputs that a monitor's statement will cover, and how far its bound may fall below the precision.
    traffic: int | None = None
    margin: float | None = None


def run(job: Job, options: Options) -> Outcome:
    if (options.errors is None) == (job.make_trace is None):
        raise InputError(
            "task=size needs either assumed rates, such as task.errors=[0.03,0.05] task.shares=[0.7,0.3], or a "
            "pilot trace, such as domain=table domain.path=pilot.csv; and not both."
        )
    trace = job.trace() if job.make_trace else None
    with job.screen.progress("plans") as progress:
        found = find_size(trace, job.settings, Question(**vars(options)), progress)
    return present(job, view(found))
