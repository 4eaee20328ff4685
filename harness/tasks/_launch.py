"""From a command line to one job, or to a sweep of them."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import configure_log
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from harness._errors import InputError
from harness._plugins import Plugins, load_plugins
from harness.tasks import _arguments
from harness.tasks._config import TASKS, register
from harness.tasks._exit import Exit
from harness.tasks._habits import refuse_other_habits
from harness.tasks._run import new_folder, quiet_libraries, refuse, run_job

_NOT_PLAIN = ("hydra", "experiment", "@", "~")


def launch(arguments: Sequence[str], loaded: Callable[[], None]) -> int:
    try:
        refuse_other_habits(arguments)
        flags, overrides = _arguments.prepare(arguments)
        keys = dict(override.partition("=")[::2] for override in overrides)
        task = keys.get("task", "certify")
        # Most command lines name one task and one domain, and then nothing else need be loaded.
        plain = not flags and task in TASKS and not any(word in key for key in keys for word in _NOT_PLAIN)
        plugins = load_plugins(only=keys.get("domain") if plain else None)
        register(plugins, [task] if plain else TASKS)
        loaded()
        quiet_libraries()
        if plain:
            _run_plainly(overrides)
        elif {"--help", "-h"} & set(flags):
            _help([*overrides, *flags])
        elif _arguments.is_sweep(arguments) and not {"--cfg", "-c", "--info"} & set(flags):
            return _sweep(overrides, flags, plugins)
        else:
            _run_with_hydra([*overrides, *flags])
    except (InputError, HydraException, OmegaConfBaseException) as error:
        return refuse(error)
    return Exit.OK


def _run_plainly(overrides: list[str]) -> None:
    """`hydra.main` composes the config twice, which is a tenth of a short run."""
    with hydra.initialize_config_module("harness_conf", job_name="harness", version_base="1.3"):
        config = hydra.compose("config", overrides, return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    configure_log(config.hydra.hydra_logging)
    run_job(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))


def _help(arguments: list[str]) -> None:
    from harness.tasks._help import print_help

    text = io.StringIO()
    try:
        with redirect_stdout(text):
            _run_with_hydra(arguments)
    finally:
        print_help(text.getvalue())


def _sweep(overrides: list[str], flags: list[str], plugins: Plugins) -> int:
    from harness.report._screen import Screen
    from harness.tasks._sweep import claim, refuse_secrets, summarise

    refuse_secrets(overrides, plugins)
    named = [
        _arguments.parsed_text(each) for each in overrides if each.startswith(("out=", "hydra.sweep.dir="))
    ]
    folder = Path(named[-1]) if named and named[-1] not in ("", "None") else new_folder()
    claim(folder)
    if not any("hydra_logging" in each for each in overrides):
        overrides = [*overrides, "hydra.hydra_logging.handlers.console.class=harness.tasks._sweep.Launches"]
    try:
        _run_with_hydra([*overrides, f"hydra.sweep.dir={_arguments.quoted(str(folder.absolute()))}", *flags])
    except Exception as error:
        return summarise(folder, Screen(), error)
    return summarise(folder, Screen())


def _run_with_hydra(arguments: list[str]) -> None:
    """Hydra reads sys.argv, and raises its errors only under HYDRA_FULL_ERROR."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    saved, sys.argv = sys.argv, ["python -m harness", *arguments]
    try:
        hydra.main("pkg://harness_conf", "config", version_base="1.3")(run_job)()
    finally:
        sys.argv = saved
