"""A lock on a file, which outlasts no process, even where the file system has no locks of its own."""

import errno
import os
import platform
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from gpuoncho.errors import log, warn

# Without the system's locks, the holder rewrites the file again and again, and one that stops changing is free.
# No clocks are compared, since those of two nodes may differ.
BEAT_SECONDS, STALE_SECONDS, LOOK_SECONDS = 1.0, 10.0, 0.1


class Busy(Exception):
    """Another process holds it. The message says which, if that is known."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with path.open("ab") as file:
        if os.name == "posix":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise Busy from None
                warn(
                    f"{path.parent}: its file system has no locks ({error.strerror}), so only a marker file "
                    "guards against a second campaign, which is less reliable. Start only one in it at a time."
                )
            else:
                yield
                return
        with _by_heartbeat(path):
            yield


def _has_ended(host: str, pid: str) -> bool:
    return host == platform.node() and pid.isdecimal() and not psutil.pid_exists(int(pid))


def _wait_until_stale(path: Path) -> None:
    if not (first := path.read_text(errors="replace")):
        return
    pid, host, *_ = *first.split(), "", ""
    holder, deadline = f" (process {pid} on {host})", time.monotonic() + STALE_SECONDS
    while not _has_ended(host, pid) and time.monotonic() < deadline:
        time.sleep(LOOK_SECONDS)
        if not (now := path.read_text(errors="replace")):
            return
        if now != first:
            raise Busy(holder)
    warn(f"{path}: was left by a campaign that has stopped{holder}, and is taken over.")


@contextmanager
def _by_heartbeat(path: Path) -> Iterator[None]:
    _wait_until_stale(path)
    own, released = f"{os.getpid()} {platform.node()} {secrets.token_hex(8)}", threading.Event()
    path.write_text(own)
    time.sleep(LOOK_SECONDS)  # of two that start together, the one that wrote last goes on
    if not path.read_text(errors="replace").startswith(own):
        raise Busy

    def beat() -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(OSError), path.open("r+") as file:  # in place, so that it is never seen empty
                if not file.read().startswith(own):  # it stood still for so long that it was taken for dead
                    log.warning("%s: another campaign has taken it over. Stop one of the two.", path)
                    return
                file.seek(0)
                file.write(f"{own} {time.monotonic_ns():020}")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        with suppress(OSError):
            if path.read_text(errors="replace").startswith(own):
                path.write_text("")
