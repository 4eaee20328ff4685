"""The end of a sweep: one table and plot over its jobs, and every failure."""

import json
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from harness._errors import InputError
from harness._files import check_out_folder, write_json
from harness._keys import Key
from harness._plugins import Plugins
from harness.report._screen import Screen
from harness.report._sweep_view import Promise, view
from harness.report._views import show, write_files
from harness.tasks._arguments import choices
from harness.tasks._exit import Exit
from harness.tasks._run import JOB_FILE

# What a link to a job opens: the first of these that it wrote.
_PAGES = ("report.html", "result.json", JOB_FILE)
_MAY_BE_SECRET = ("domain.base_url", "domain.api_key_env")


class Launches(logging.StreamHandler):
    """Hydra's news of each job that it starts, as quiet lines on standard error, apart from the result."""

    def emit(self, record: logging.LogRecord) -> None:
        Screen(sys.stderr).say(" ".join(record.getMessage().split()), "dim")


def refuse_secrets(overrides: Sequence[str], plugins: Plugins) -> None:
    """Let the domains refuse a password or a key now, before Hydra prints the overrides and saves them."""
    for override in overrides:
        key = override.lstrip("+").partition("=")[0]
        for value in choices(override) if key in _MAY_BE_SECRET else ():
            for domain in plugins.domains.values():
                # A domain that has no such key, or needs others too, has no say.
                with suppress(TypeError):
                    if isinstance(value, str) and "${" not in value:
                        domain.config(**{key.removeprefix("domain."): value})


def claim(folder: Path) -> None:
    """Refuse a folder in which this sweep's jobs would land on another's."""
    check_out_folder(folder)
    if _job_files(folder):
        raise InputError(
            f"{folder} holds another sweep's jobs. Choose another {Key('out')}, or remove that folder.",
            kind="folder_taken",
        )


def summarise(folder: Path, screen: Screen, launcher_error: Exception | None = None) -> Exit:
    jobs = [{"job": path.parent.name} | json.loads(path.read_bytes()) for path in _job_files(folder)]
    stopped = None
    if launcher_error is not None:
        if not jobs and isinstance(launcher_error, HydraException | OmegaConfBaseException):
            raise launcher_error
        stopped = (
            f"The launcher stopped, so jobs may be missing: {' '.join(str(launcher_error).split())[:600]}"
        )
        if not jobs:
            raise InputError(f"{stopped} Check the hydra.launcher settings.")
    failures = [
        f"Job {job['job']} ({' '.join(job['overrides'])}) failed: {job['failure']}"
        for job in jobs
        if job["status"]
    ]
    failures += [stopped] if stopped else []
    statuses = [Exit(job["status"]) for job in jobs]
    status = max([*statuses, Exit.CRASHED if stopped else Exit.OK])
    pages = [next(name for name in _PAGES if (folder / job["job"] / name).exists()) for job in jobs]
    facts = [job["about"] for job in jobs if job.get("about")]
    promises = [_promise(folder / job["job"]) for job in jobs]
    made = view(jobs, [each.name.lower() for each in statuses], pages, failures, facts, promises)
    write_files(made, folder)
    write_json(folder / "result.json", {"task": "sweep", "status": int(status), **made.result})
    show(made, screen)
    screen.say(f"Files are in {folder}")
    for failure in failures:
        Screen(sys.stderr).say(failure, "bold red")
    return status


def _promise(job: Path) -> Promise | None:
    """What the job's certificate promises, if it made one."""
    if not (job / "certificate.json").exists() or not (job / "result.json").exists():
        return None
    result = json.loads((job / "result.json").read_bytes())
    if not result.keys() >= {"tau", "delta", "coverage_interval", "units", "guaranteed"}:
        return None
    low, high = result["coverage_interval"]
    return Promise(result["tau"], result["delta"], low, high, len(result["units"]), result["guaranteed"])


def _job_files(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*/{JOB_FILE}"), key=lambda path: (len(path.parent.name), path.parent.name))
