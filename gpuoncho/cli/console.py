"""How messages, warnings and errors reach the terminal, and the exit status that goes with each."""

import functools
import inspect
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from typer import Exit

from gpuoncho.cli.options import Debug
from gpuoncho.errors import GpuError, InputError, InputWarning, RunError

BAD_INPUT, FAILED = 2, 1
RESEND_SECONDS = 0.05


# A scheduler's stop and a dropped connection. Windows has no SIGHUP.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """Holds the signal's number, and unwinds as Ctrl-C does so that drafts are removed or set aside."""


def say(message: str) -> None:
    with suppress(BrokenPipeError):  # whoever was reading has gone, but there may be files to finish
        print(message, file=sys.stderr)


def show_outcome(text: str | None, written: Iterable[str | None]) -> None:
    """The text makes way if a file went to standard output."""
    from gpuoncho.formats.safe_writing import STANDARD_OUTPUT

    names = [name for name in written if name is not None]
    files = [name for name in names if name not in STANDARD_OUTPUT]
    if text is not None:
        print(f"\n{text}\n", file=sys.stdout if files == names else sys.stderr, flush=True)
    if files:
        say(f"Wrote {', '.join(files)}.")


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"Warning: {message}")


def _terminate(number: int, frame: Any) -> NoReturn:
    raise Terminated(number)


def _signal_of(interrupt: KeyboardInterrupt) -> int:
    return interrupt.args[0] if isinstance(interrupt, Terminated) else signal.SIGINT


@contextmanager
def _no_stop_lost() -> Iterator[None]:
    """Python drops an exception that lands in a finaliser, and h5py and numba run many. So the signal is sent again."""
    usual = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            again = threading.Timer(RESEND_SECONDS, signal.raise_signal, [_signal_of(dropped.exc_value)])
            again.daemon = True
            again.start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


@contextmanager
def _routed(quiet: bool) -> Iterator[None]:
    log, handler = logging.getLogger("gpuoncho"), logging.StreamHandler(sys.stderr)
    level, in_main_thread = log.level, threading.current_thread() is threading.main_thread()
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    # One that is being ignored, as under nohup, stays ignored.
    caught = [number for number in STOP_SIGNALS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, _terminate)
    try:
        with warnings.catch_warnings(), _no_stop_lost():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def handling_errors(
    debug: bool, quiet: bool = False, if_stopped: str = "No unfinished file was kept."
) -> Iterator[None]:
    try:
        with _routed(quiet):
            yield
            sys.stdout.flush()
    except Exit:
        raise
    except BrokenPipeError:
        # The reader, `head` say, has what it wanted. Python would complain again as it closed the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise Exit(FAILED) from None
    except KeyboardInterrupt as interrupt:
        say(" ".join(["Stopped.", *getattr(interrupt, "__notes__", [if_stopped])]))
        raise Exit(128 + _signal_of(interrupt)) from None
    except Exception as error:
        if debug:
            raise
        if isinstance(error, InputError | RunError | GpuError):
            say(f"Error: {error}")
        elif isinstance(error, MemoryError):
            say("Error: memory ran out. Lower population.people or run.replicates.")
        else:
            say(f"Error: {type(error).__name__}: {error}. Add --debug to see the traceback.")
        raise Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None


def as_command(body: Callable[..., None], **settings: str) -> Callable[..., None]:
    """Gives a command `--debug`, and runs it under `handling_errors` with these settings."""

    @functools.wraps(body)
    def command(debug: bool, **arguments: Any) -> None:
        with handling_errors(debug, arguments.get("quiet", False), **settings):
            body(**arguments)

    debug = inspect.Parameter("debug", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Debug)
    command.__signature__ = inspect.Signature([*inspect.signature(body).parameters.values(), debug])  # type: ignore[attr-defined]
    return command
