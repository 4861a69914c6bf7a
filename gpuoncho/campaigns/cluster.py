"""Tasks on dask.distributed. Only this file imports it."""

import logging
import sys
import tempfile
import threading
import time
import types
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import distributed
import psutil

from gpuoncho.campaigns.tasks import Machine
from gpuoncho.campaigns.workers import TRIES, Task
from gpuoncho.engine.backends import log
from gpuoncho.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS, PATIENCE_SECONDS = 10, 5
# Dask samples stacks and garbage collections for a dashboard that a campaign's own workers do not have.
LOCAL_SETTINGS = {"distributed.worker.profile.enabled": False, "distributed.admin.low-level-log-length": 10}


class Cluster:
    def __init__(self, client: distributed.Client, machine: Machine) -> None:
        self._client, self._machine = client, machine

    def slots(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def _lost(self) -> RunError:
        return RunError("The Dask scheduler has gone. Finished work is kept, and the same command goes on from there.")

    def results(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
        waiting, woken = iter(tasks), threading.Event()
        running: dict[distributed.Future, tuple[Task, int]] = {}

        def submit(task: Task, tries: int) -> None:
            future = self._client.submit(_Call(task, self._machine), pure=False)
            future.add_done_callback(lambda _: woken.set())
            running[future] = task, tries

        slots, counted, told = 0, 0.0, False
        try:
            while True:
                if self._client.status != "running":
                    raise self._lost()
                if time.monotonic() - counted > PATIENCE_SECONDS:  # workers come and go
                    slots, counted = self.slots(), time.monotonic()
                    if not slots and not told:
                        log.warning("The scheduler has no workers. Waiting for some.")
                    told = not slots
                while len(running) < 2 * max(slots, 1) and (task := next(waiting, None)):
                    submit(task, 1)
                if not running:
                    return
                woken.wait(0.5)
                woken.clear()
                for future in [each for each in running if each.done()]:
                    task, tries = running.pop(future)
                    try:
                        result = future.result()
                    except Exception as error:  # the task's own, or Dask's for a worker that kept dying
                        if self._client.status != "running":
                            raise self._lost() from None
                        if tries < TRIES:
                            submit(task, tries + 1)
                            continue
                        result = error
                    yield task, result
        except OSError:
            raise self._lost() from None
        finally:
            for future in running:
                future.release()


class _Call:
    """Dask would search bare arguments for tasks of its own, and rebuild the named tuples among them."""

    __name__ = "gpuoncho"  # what Dask's dashboard calls the task

    def __init__(self, task: Task, machine: Machine) -> None:
        self._function, self._arguments = task.function, (machine, *task.arguments)

    def __call__(self) -> Any:
        return self._function(*self._arguments)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """A campaign says for itself what failed."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def joined(address: str, machine: Machine) -> Iterator[Cluster]:
    """The address may be a scheduler file, which is how a job on a shared disk finds its scheduler."""
    where = {"scheduler_file": address} if address.endswith(".json") else {"address": address}
    with _quiet_dask():
        try:
            if not address or ("scheduler_file" in where and not Path(address).is_file()):
                raise OSError("there is no such file" if address else "it is empty")
            client = distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"scheduler is {address!r}, but no Dask scheduler answers there ({error}). "
                "Give the address that `dask scheduler` printed, such as tcp://10.0.0.1:8786."
            ) from None
        with client:
            yield Cluster(client, machine)


@contextmanager
def _without_main_module() -> Iterator[None]:
    """Python would have each new worker run the user's script again, which starts this campaign."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def local(environments: Sequence[dict[str, str]], machine: Machine) -> Iterator[Cluster]:
    """A worker process for each environment. All listen on loopback alone, and a dead one is started again."""
    with ExitStack() as stack:
        for setting in (_quiet_dask(), _without_main_module(), dask.config.set(LOCAL_SETTINGS)):
            stack.enter_context(setting)
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gpuoncho-", ignore_cleanup_errors=True))
        listening = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        each = listening | {
            "nthreads": 1,
            "memory_limit": 0,
            "local_directory": scratch,
            "silence_logs": logging.CRITICAL + 1,
        }
        cluster = distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": listening | {"port": 0}},
            workers={
                n: {"cls": distributed.Nanny, "options": each | {"env": env}} for n, env in enumerate(environments)
            },
            silence_logs=logging.CRITICAL + 1,
        )
        stack.callback(_stop, cluster)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield Cluster(client, machine)


def _stop(cluster: distributed.SpecCluster) -> None:
    """A worker that is asked to close first finishes its task. These hold nothing that needs saving."""
    for nanny in cluster.workers.values():
        nanny.status = distributed.Status.closing_gracefully  # so that it starts no other
        if nanny.pid:
            with suppress(psutil.Error):
                psutil.Process(nanny.pid).kill()
    with suppress(TimeoutError, OSError):
        cluster.close(timeout=PATIENCE_SECONDS)
