"""task=study: one of the paper's studies, with its claims beside the paper's."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any

from harness._checks import whole
from harness._errors import InputError, shown, unknown
from harness._notes import as_notes
from harness._plugins import trace_of
from harness.certifying._settings import evidence
from harness.plan._spec import Planner, Target
from harness.report._views import about
from harness.studies._view import view
from harness.tasks._job import Job, Outcome
from harness.tasks._present import present

if TYPE_CHECKING:
    from harness.studies._runner import Source, Study

STUDIES = ("identity", "synthetic", "mechanism", "exact", "budget", "semantic", "domains")
SIZES = ("quick", "full")


@dataclass
class Options:
    # Worker processes. By default: one at the quick size, and one a core at the full size.
    jobs: int | None = None


@dataclass(frozen=True)
class Request:
    """The `study.*` keys, checked. `traces` has each domain's files; none stands for its bundled trace."""

    name: str
    study: "Study[Any]"
    size: str
    counts: Any
    traces: Mapping[str, tuple[str, ...]]


def run(job: Job, options: Options) -> Outcome:
    from joblib import cpu_count

    from harness.studies._runner import Inputs, run_cells

    request, settings = read_request(job.study), job.settings
    if job.make_trace or settings.target != Target() or settings.planner != Planner():
        raise InputError(
            "A study follows the paper's design, so domain=, tau=, delta=, units= and planner= do nothing in it. "
            "Drop them, or use task=frontier. The semantic and domains studies take study.domains=[NAME]."
        )
    jobs = cpu_count() if request.size == "full" else 1
    if options.jobs is not None:
        jobs = whole("task.jobs", options.jobs, 1)
    sources, models, notes = _sources(job, request.traces)
    cells = request.study.cells(request.counts, Inputs(settings.seed, sources))
    with job.screen.progress(
        f"cells of {request.name}", f"If stopped, add out={job.folder} to resume."
    ) as progress:
        measured = run_cells(cells, job.folder / "cells", jobs, _resuming(job, len(cells), progress))
    facts = {
        "study": request.name,
        "size": request.size,
        "counts": asdict(request.counts),
        "cells": len(cells),
        "resumed": measured.resumed,
    }
    return present(job, view(request.study, measured.tables, facts, settings.seed, models, notes))


def read_request(config: Mapping[str, Any] | None) -> Request:
    if not isinstance(config, Mapping):
        raise InputError(f"task=study needs a study. Add study=NAME, from: {', '.join(STUDIES)}.")
    name, size = config.get("name"), config.get("size")
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    if size not in SIZES:
        raise unknown("study.size", size, SIZES)
    study = import_module(f"harness.studies._{name}").STUDY
    counted = [each.name for each in fields(study.size)]
    known = ["name", "size", *counted, *(["domains", "traces"] if study.domains else [])]
    for key in sorted(config.keys() - set(known)):
        raise unknown("key", f"study.{key}", [f"study.{each}" for each in known])
    counts = {}
    for key in counted:
        value = config.get(key)
        counts[key] = whole(f"study.{key}", value.get(size) if isinstance(value, Mapping) else value, 1)
    traces = _traces(config.get("domains"), config.get("traces"), study.domains) if study.domains else {}
    return Request(name, study, size, study.size(**counts), traces)


def _traces(domains: object, files: object, usual: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    if files is not None and not isinstance(files, Mapping):
        raise InputError(
            f"study.traces gives each domain's files, as 'study.traces={{hwu64:[a.parquet,b.parquet]}}' with the "
            f"quotes; got {shown(files)}."
        )
    names = (() if files else usual) if domains is None else _texts("study.domains", domains)
    listed = {str(name): _texts(f"study.traces.{name}", paths) for name, paths in (files or {}).items()}
    return dict.fromkeys(names, ()) | listed


def _texts(key: str, value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list) else [value]
    if not items or not all(isinstance(item, str) and item for item in items):
        raise InputError(f"{key} must list one name or more, as [a,b]; got {shown(value)}.")
    return tuple(map(str, items))


def _sources(
    job: Job, traces: Mapping[str, tuple[str, ...]]
) -> tuple[list["Source"], dict[str, list[str]], list[str]]:
    """The traces, the models of each domain, and notes."""
    from harness.studies._runner import Source

    sources: dict[tuple[str, str], Source] = {}
    models: dict[str, list[str]] = {}
    notes: list[str] = []
    for name, paths in traces.items():
        domain = job.plugins.domain("table" if paths else name)
        configs = [(path, domain.config(path=path)) for path in paths] or [(name, domain.config())]
        for model, config in configs:
            try:
                trace = trace_of(domain, config)
                data = evidence(trace, job.settings)[0]
            except InputError as error:
                raise InputError(
                    f"Cannot use {shown(model)}: {error} A study takes no domain.* keys: make the trace with "
                    "task=trace, and list its file in study.traces."
                ) from None
            source = Source.of(name, model, data)
            if twin := sources.get((name, source.digest)):
                raise InputError(
                    f"{shown(twin.model)} and {shown(model)} hold the same rows, so they are not two models. "
                    "List each once."
                )
            sources[name, source.digest] = source
            facts = f"{len(data.rows):,} rows, {data.rows.success.mean():.1%} right."
            notes += [note.after(f"{model}: ") for note in as_notes([facts, *trace.notes, *data.notes])]
            models.setdefault(name, []).append(model if paths else about(trace.provenance)["Model"])
    return list(sources.values()), models, notes


def _resuming(job: Job, cells: int, progress: Callable[[int, int], None]) -> Callable[[int], None]:
    started = False

    def tell(done: int) -> None:
        nonlocal started
        if done and not started:
            job.screen.say(f"Resuming: {done} of {cells} cells are already in {job.folder}.")
        started = True
        progress(done, cells)

    return tell
