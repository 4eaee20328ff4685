"""What a task is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness._errors import InputError
from harness._notes import Severity
from harness._plugins import Plugins
from harness.cascades._cascade import Cascade, as_rows, design_of, is_cascades_gate
from harness.cascades._join import in_run
from harness.certificate._certificate import Certificate, record_of
from harness.certifying._settings import Settings
from harness.gate._format import is_gate_file
from harness.gate._gate import Gate, intake_of
from harness.plan._spec import Target
from harness.report._commands import Inputs
from harness.report._screen import Screen
from harness.report._views import View, foremost
from harness.stats._cost import Costs
from harness.tasks._exit import Exit
from harness.tasks._inputs import inputs
from harness.trace._trace import Trace


@dataclass
class NoOptions:
    """The options of a task that has none."""


@dataclass(frozen=True)
class Job:
    """One run.

    Attributes:
        out: Where to write. The files move to `folder` when the task has ended.
        make_trace: None when no domain was chosen. Given a certificate's provenance, it reads rows as that one's were.
        study: The chosen study's config.
        given: Each key that was set on the command line, with its whole override.
        models: The table of each of several models, which `make_trace` reads when given its path too.
        foremost: The notes of the traces read so far that should open the output.
    """

    task: str
    settings: Settings
    out: Path
    screen: Screen
    plugins: Plugins
    make_trace: Callable[..., Trace] | None
    certificate_path: Path | None
    min_coverage: float | None
    study: Mapping[str, Any] | None
    costs: Costs | None
    folder: Path
    given: Mapping[str, str]
    in_sweep: bool
    models: Mapping[str, str] | None = None
    review_cost: float | None = None
    foremost: list[str] = field(default_factory=list)

    def trace(self, like: Certificate | Gate | None = None) -> Trace:
        """The domain's trace. A table is read with the column keys that `like` remembers.

        For a cascade, it is the trace that its policy makes of its models' outputs.
        """
        gate = like.gate() if isinstance(like, Certificate) else like
        if gate is not None and is_cascades_gate(gate):
            certificate = self.certificate()
            return as_rows(certificate, self.outputs(Cascade(certificate)), first=self.task == "verify")
        if self.models is not None:
            raise InputError(
                "models= is for a cascade, and this certificate is for one model. Give domain=table domain.path=FILE.",
                kind="not_a_cascade",
            )
        return self._read(None if gate is None else intake_of(gate).reading)

    def outputs(self, like: Cascade | None = None) -> Trace | dict[str, Trace]:
        """Several models' outputs: a trace for each of `models`, or else the domain's one."""
        readings = {} if like is None else {each.name: each.intake.reading for each in design_of(like).models}
        if self.models is None:
            return self._read(next(iter(readings.values()), None))
        return {name: self._read(readings.get(name), in_run(path)) for name, path in self.models.items()}

    def _read(self, reading: object, *path: str) -> Trace:
        if self.make_trace is None:
            raise InputError(
                f"task={self.task} needs data. Add domain=table domain.path=FILE for your own, or try "
                f"domain=bfcl. Domains: {', '.join(sorted(self.plugins.domains))}."
            )
        trace = self.make_trace(reading, *path)
        self.foremost.extend(foremost(trace.notes))
        return trace

    def inputs(self, certificate: Certificate, file: Path | None = None) -> Inputs:
        """For the commands that follow this run. By default, the certificate is the one that it writes."""
        if self.models is not None:
            pairs = ",".join(f"{name}:WHICH_{name}.csv" for name in self.models)
            more, fresh = (f"models={{{pairs.replace('WHICH', word)}}}" for word in ("MORE", "FRESH"))
            path = file or self.folder / "certificate.json"
            return Inputs(str(path), (self.given.get("models", more),), (more,), (fresh,))
        made_from = record_of(certificate).source["provenance"]
        return inputs([*self.given.values()], file or self.folder / "certificate.json", made_from)

    def traffic(self, like: Certificate | Gate) -> Trace:
        """The domain's rows, for a gate to decide."""
        trace = self.trace(like)
        if not len(trace.frame):
            raise InputError("The traffic has no rows. Give it one row for each output.")
        return trace

    def disagreements(self, certificate: Certificate) -> list[str]:
        """A warning for each key that asks for something other than what the certificate promises."""
        stored = record_of(certificate).source["config"]
        actual: dict[str, Any] = {
            "tau": certificate.tau,
            "delta": certificate.delta,
            "units": len(certificate.units),
        }
        actual |= {"recall": certificate.recall} | {key: stored.get(key) for key in ("targets", "unlisted")}
        asked, usual = vars(self.settings.target), vars(Target())
        return [
            f"{key}={asked[key]} is ignored: task={self.task} follows the certificate, which has {key}={value}. "
            "To change that, certify again on fresh labels."
            for key, value in actual.items()
            if (key in self.given or asked[key] != usual[key]) and asked[key] not in (value, stored.get(key))
        ] + Target(delta=certificate.delta).cautions()

    def certificate_file(self) -> Path:
        if self.certificate_path is None:
            raise InputError(f"task={self.task} needs a certificate. Add certificate=PATH/certificate.json.")
        path = self.certificate_path
        return path / "certificate.json" if path.is_dir() else path

    def certificate(self) -> Certificate:
        path = self.certificate_file()
        try:
            return Certificate.load(path)
        except InputError:
            if not is_gate_file(path):
                raise
        raise InputError(
            f"{path} is a gate, which holds no evidence. Give task={self.task} the certificate.json.",
            kind="gate_for_certificate",
        )

    def gate(self) -> tuple[Gate, list[str]]:
        """The gate of `certificate=`, which may be a saved gate; and a certificate's void notes and `disagreements`."""
        if is_gate_file(path := self.certificate_file()):
            return Gate.load(path), []
        certificate = self.certificate()
        void = [note for note in record_of(certificate).notes if note.severity == Severity.VOID]
        return certificate.gate(), [*void, *self.disagreements(certificate)]


@dataclass(frozen=True)
class Outcome:
    """`result` goes into result.json; `headline` holds the few figures that a sweep's table shows."""

    result: Mapping[str, Any]
    headline: Mapping[str, Any] = field(default_factory=dict)
    status: Exit = Exit.OK
    # Why the status is not OK, in a sentence.
    failure: str | None = None
    # The data and the model, for a sweep's report.
    about: Mapping[str, str] = field(default_factory=dict)
    # Printed once the run's files are in place, so that no refusal can follow it.
    view: View | None = None
