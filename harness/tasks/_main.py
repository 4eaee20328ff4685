"""The entry point. It imports nothing heavy until it knows that there is work to do."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, TextIO

from harness._version import __version__
from harness.tasks._exit import OUT_OF_MEMORY, Exit


def process() -> int:
    """Run the command line as the only work of this process."""
    for stream in ("stdout", "stderr"):
        setattr(sys, stream, getattr(sys, stream) or open(os.devnull, "w"))  # noqa: SIM115
    interrupts = _Interrupts()
    # Collecting garbage while libraries load, and again at exit, finds next to none and takes long.
    gc.disable()

    def loaded() -> None:
        interrupts.loading = False
        gc.freeze()
        gc.enable()

    try:
        return main(loaded=loaded, interrupted=lambda: interrupts.seen)
    finally:
        loaded()
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)


def main(
    arguments: Sequence[str] | None = None,
    loaded: Callable[[], None] = lambda: None,
    interrupted: Callable[[], bool] = lambda: False,
) -> int:
    """Run the command line and return its exit status. `loaded` is called once the libraries are in."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with redirect_stdout(_Outlet(sys.stdout)), redirect_stderr(_Outlet(sys.stderr)):
        try:
            return _answer(arguments, loaded)
        except SystemExit as stop:
            return int(stop.code or 0)
        except (KeyboardInterrupt, Exception) as error:
            # A library that is interrupted while it loads may raise an error of its own instead.
            if isinstance(error, KeyboardInterrupt) or interrupted():
                print("Interrupted.", file=sys.stderr)
                return Exit.INTERRUPTED
            if isinstance(error, MemoryError):
                print(f"Error: {OUT_OF_MEMORY}", file=sys.stderr)
                return Exit.BAD_INPUT
            import traceback

            traceback.print_exc()
            return Exit.CRASHED
        finally:
            sys.stdout.flush()


def _answer(arguments: list[str], loaded: Callable[[], None]) -> int:
    if "--version" in arguments:
        print(__version__)
        return 0
    if arguments in (["--help"], ["-h"], ["help"]):
        from harness.tasks._help import overview, print_help

        print_help(overview())
        return 0
    from harness.tasks._launch import launch

    return launch(arguments, loaded)


class _Interrupts:
    """Ctrl-C. While libraries load there is nothing to clean up, and they would only garble it."""

    def __init__(self) -> None:
        self.loading, self.seen = True, False
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)

    def _handle(self, *_: object) -> None:
        self.seen = True
        if not self.loading:
            raise KeyboardInterrupt
        try:
            os.write(2, b"Interrupted.\n")
        finally:
            os._exit(Exit.INTERRUPTED)


class _Outlet:
    """A stream whose reader may leave, as `head` does. The run then goes on unheard, and writes its files."""

    def __init__(self, stream: TextIO) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            # A closed pipe; the same on Windows; a terminal that has hung up.
            if error.errno not in (errno.EPIPE, errno.EINVAL, errno.EIO):
                raise
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
