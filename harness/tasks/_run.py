"""One job, from its config to its files. In a sweep this runs in the launcher's worker."""

import io
import logging
import re
import sys
import traceback
import uuid
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from harness._errors import InputError, shown, unknown
from harness._files import check_out_folder, plain, write_json, write_text
from harness._keys import command_line
from harness._notes import as_notes
from harness._plugins import load_plugins, trace_of
from harness._version import __version__
from harness.certifying._arguments import settings_of
from harness.certifying._settings import Settings
from harness.plan._spec import Planner, Target
from harness.plugin import Domain, Trace
from harness.report._commands import Instruction, after
from harness.report._screen import Screen
from harness.report._views import show
from harness.stats._cost import Costs
from harness.tables._config import TableConfig, remembered
from harness.tables._text import read_text
from harness.tasks._arguments import explain
from harness.tasks._config import TASKS_THAT_READ, Config, task_module
from harness.tasks._exit import OUT_OF_MEMORY, Exit
from harness.tasks._folder import names_in, staged
from harness.tasks._job import Job, Outcome
from harness.trace._validate import as_trace

JOB_FILE = "job.json"


def quiet_libraries() -> None:
    """Hydra shows messages of level INFO, which these write about each web request and about their plots."""
    for logger in map(logging.getLogger, ("httpx", "httpx2", "matplotlib")):
        logger.setLevel(logger.level or logging.WARNING)


def run_job(config: DictConfig) -> None:
    # A launcher's worker is a new process.
    quiet_libraries()
    hydra = HydraConfig.get()
    if hydra.mode == RunMode.MULTIRUN:
        _run_in_sweep(config, Path(hydra.runtime.output_dir), list(hydra.overrides.task))
        return
    screen, out = Screen(), Path(config.out) if config.out else new_folder()
    try:
        outcome = _run(config, out, screen)
    except (InputError, OmegaConfBaseException) as error:
        # Hydra would print a line of its own before an exception that it sees.
        raise SystemExit(refuse(error)) from None
    except MemoryError:
        raise SystemExit(refuse(InputError(OUT_OF_MEMORY))) from None
    screen.say(f"Files are in {out}")
    if outcome.failure:
        Screen(sys.stderr).say(outcome.failure, "bold red")
    raise SystemExit(int(outcome.status))


def refuse(error: InputError | HydraException | OmegaConfBaseException) -> int:
    said = next((each for each in error.args if isinstance(each, Instruction)), None)
    Screen(sys.stderr).say(after("Error:", said or explain(error)))
    return int(Exit.BAD_INPUT)


def new_folder() -> Path:
    """A name under outputs/ that no other run has, even in the same second."""
    return Path("outputs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{uuid.uuid4().hex[:6]}"


def _run_in_sweep(config: DictConfig, out: Path, overrides: list[str]) -> None:
    """Record how the job ended in place of raising, since Hydra reports only a sweep's first failure."""
    record: dict[str, Any] = {
        "overrides": overrides,
        "status": int(Exit.CRASHED),
        "headline": {},
        "notes": [],
    }
    write_json(out / JOB_FILE, record | {"failure": "It did not finish: it was killed, or is still running."})
    text = io.StringIO()
    try:
        outcome = _run(config, out, Screen(text))
    except (InputError, OmegaConfBaseException) as error:
        outcome = Outcome({}, status=Exit.BAD_INPUT, failure=explain(error))
    except MemoryError:
        outcome = Outcome({}, status=Exit.BAD_INPUT, failure=OUT_OF_MEMORY)
    except Exception as error:
        text.write(traceback.format_exc())
        outcome = Outcome(
            {}, status=Exit.CRASHED, failure=f"{type(error).__name__}: {error} (see screen.txt)"
        )
    write_text(out / "screen.txt", text.getvalue())
    ending = {"status": int(outcome.status), "failure": outcome.failure, "headline": outcome.headline}
    # The sweep says for itself whether one of its tries may be kept.
    notes = [note for note in as_notes(outcome.result.get("notes", [])) if note.kind != "one_try"]
    write_json(out / JOB_FILE, record | ending | {"notes": notes, "about": outcome.about})


@command_line()
def _run(config: DictConfig, out: Path, screen: Screen) -> Outcome:
    choices = HydraConfig.get().runtime.choices
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    task = choices["task"]
    if task is None or config.planner is None:
        raise InputError("task and planner cannot be removed. Leave them out for the defaults.")
    values["targets"] = _targets(values["targets"])
    check_out_folder(out)
    with staged(out, task) as stage:
        job, module = _job(config, values, choices, (stage, out), screen), task_module(task)
        outcome = module.run(
            job, OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(module.Options), config.task))
        )
        head = {
            "task": task,
            "domain": choices["domain"],
            "version": __version__,
            "status": int(outcome.status),
        }
        files = sorted({*names_in(stage), *outcome.result.get("files", ())})
        result = plain(head | dict(outcome.result) | {"files": files, "config": values})
        write_json(stage / "result.json", result)
    if outcome.view is not None:
        show(outcome.view, screen)
    job.plugins.manager.hook.harness_finished(task=job.task, result=result, out=out)
    return outcome


def _job(
    config: DictConfig,
    values: Mapping[str, Any],
    choices: Mapping[str, str],
    folders: tuple[Path, Path],
    screen: Screen,
) -> Job:
    known = [each.name for each in fields(Config)]
    for key in sorted(values.keys() - set(known)):
        raise unknown("key", key, known)
    task, floor = choices["task"], config.min_coverage
    if floor is not None and not 0 <= floor <= 1:
        raise InputError(f"min_coverage must be from 0 to 1, such as 0.8; got {floor:g}.")
    for key, users in TASKS_THAT_READ.items():
        if config[key] is not None and task not in users:
            raise InputError(
                f"{key}= does nothing in task={task}. Drop it, or use task={' or '.join(users)}."
            )
    keys = {each.name for each in (*fields(Target), *fields(Settings))} - {"target", "planner"}
    settings = settings_of(Planner(**values["planner"]), {key: values[key] for key in keys})
    models = _models(values["models"], choices["domain"])
    domain = "table" if models else choices["domain"]
    plugins, make_trace = load_plugins(only=None if task == "plugins" else domain), None
    if domain is not None:
        keys_of = TableConfig() if config.domain is None else OmegaConf.to_object(config.domain)
        if task == "cascade" and type(keys_of) is TableConfig and keys_of.confidence_scale == "auto":
            # A cascade ranks each model's confidences, which may have different scales in one table.
            keys_of = replace(keys_of, confidence_scale="as_is")
        make_trace = partial(_trace, plugins.domain(domain), keys_of, values)
    certificate = Path(config.certificate) if config.certificate else None
    costs = None if task == "cascade" else Costs.of(config.review_cost, config.error_cost)
    hydra, (stage, out) = HydraConfig.get(), folders
    given = {override.lstrip("+").partition("=")[0]: override for override in hydra.overrides.task}
    facts = certificate, floor, values["study"], costs, out, given, hydra.mode == RunMode.MULTIRUN
    return Job(task, settings, stage, screen, plugins, make_trace, *facts, models, config.review_cost)


def _models(given: Any, domain: str | None) -> dict[str, str] | None:
    if given is None:
        return None
    if not isinstance(given, dict) or not given or domain not in (None, "table"):
        raise InputError(
            "models names each model's table, or the folder of its task=trace run, as in "
            "'models={small:small.csv,large:runs/large}'. It goes with domain=table, or with no domain.",
            kind="bad_models",
        )
    return {str(name): str(path) for name, path in given.items()}


def _targets(given: Any) -> Any:
    """`{refund:0.99}` comes as text, since Hydra's grammar would read the name 1e3 as a number, and refuse café."""
    if not isinstance(given, str) or not re.fullmatch(r"\{.*\}", given, re.S):
        return given
    targets = {}
    for match in re.finditer(
        r"""\s*(?:'(.*?)'|"(.*?)"|([^,]*?))\s*:([^,:]*)(?:,|$)|(.+)""", given[1:-1], re.S
    ):
        try:
            targets[match[1] or match[2] or match[3]] = float(match[4])
        except (TypeError, ValueError):
            raise InputError(
                f"targets has {shown(match[0])}. Write each as name:precision, as in 'targets={{refund:0.99}}'."
            ) from None
    return targets


def _trace(
    domain: Domain,
    config: object,
    values: Mapping[str, Any],
    made_from: Mapping[str, Any] | None,
    path: str | None = None,
) -> Trace:
    if path is not None and isinstance(config, TableConfig):
        config = replace(config, path=path)
    if made_from is not None and type(config) is TableConfig:
        config = remembered(config, made_from)
    groups, signals = values["groups"], values["signals"]
    if isinstance(groups, str):
        if not Path(groups).is_file():
            raise InputError(
                f"groups={shown(groups)} is no file. Give a list, groups=[a,b], or a file of names."
            )
        groups = [line for line in read_text(groups).splitlines() if line.strip()]
    if signals is not None:
        signals = [str(name) for name in (signals if isinstance(signals, list) else [signals])]
    trace = as_trace(trace_of(domain, config), signals=signals, groups=groups, parents=values["parents"])
    return replace(trace, provenance={"domain": domain.name, **trace.provenance})
