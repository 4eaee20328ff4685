"""The entry point."""

import io
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from harness._errors import InputError
from harness._plugins import load_plugins
from harness._version import __version__
from harness.report._screen import Screen
from harness.tasks import _arguments
from harness.tasks._config import register
from harness.tasks._job import Exit
from harness.tasks._run import new_folder, refuse, run_job
from harness.tasks._sweep import claim, summarise


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _main(sys.argv[1:] if arguments is None else arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, HydraException, OmegaConfBaseException) as error:
        return refuse(error)
    except KeyboardInterrupt:
        Screen(sys.stderr).say("Interrupted.")
        return Exit.INTERRUPTED
    except Exception:
        traceback.print_exc()
        return Exit.CRASHED


def _main(arguments: Sequence[str]) -> int:
    if "--version" in arguments:
        print(__version__)
        return Exit.OK
    flags, overrides = _arguments.prepare(arguments)
    register(load_plugins())
    if not _arguments.is_sweep(arguments) or {"--help", "-h", "--cfg", "-c", "--info"} & set(flags):
        _launch([*overrides, *flags])
        return Exit.OK
    named = [
        _arguments.parsed_text(each) for each in overrides if each.startswith(("out=", "hydra.sweep.dir="))
    ]
    folder = Path(named[-1]) if named and named[-1] not in ("", "None") else new_folder()
    claim(folder)
    try:
        _launch([*overrides, f"hydra.sweep.dir={_arguments.quoted(str(folder.absolute()))}", *flags])
    except Exception as error:
        return summarise(folder, Screen(), error)
    return summarise(folder, Screen())


def _launch(arguments: list[str]) -> None:
    """Hydra reads sys.argv, and raises its errors only under HYDRA_FULL_ERROR."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
    saved, sys.argv = sys.argv, ["python -m harness", *arguments]
    try:
        hydra.main("pkg://harness_conf", "config", version_base="1.3")(run_job)()
    finally:
        sys.argv = saved
