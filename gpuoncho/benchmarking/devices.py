"""The devices that a benchmark compares, each timed in a process of its own that starts cold and sees one GPU."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gpuoncho.engine.cores_and_memory import usable_cores
from gpuoncho.engine.gpu_checks import visible_devices
from gpuoncho.errors import RunError, check_number
from gpuoncho.formats.text_table import counted
from gpuoncho.results.timings import Entry


class Device(NamedTuple):
    name: str
    backend: str
    threads: int
    environment: dict[str, str]

    def timed(self, module: str, request: object) -> Iterator[Entry]:
        """Runs a module with the back end and threads as arguments and the request as input, and yields its lines."""
        command = [sys.executable, "-P", "-m", module, self.backend, str(self.threads)]
        with tempfile.TemporaryFile("w+") as given, tempfile.TemporaryFile("w+", errors="replace") as errors:
            json.dump(request, given)
            given.seek(0)
            with subprocess.Popen(
                command,
                stdin=given,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=os.environ | self.environment,
                text=True,
            ) as process:
                try:
                    yield from (json.loads(line) for line in process.stdout or () if line.startswith("{"))
                except BaseException:
                    process.kill()
                    raise
            if process.returncode:
                errors.seek(0)
                reason = (errors.read().strip().splitlines() or ["it was killed"])[-1]
                raise RunError(f"Timing the {self.backend} backend failed: {reason}")


def checked_counts(name: str, given: Any, most: int) -> list[int]:
    """Checks an argument that is None, a whole number or several, and gives its numbers in order."""
    values = (
        [] if given is None else list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    for value in values:
        check_number(name, value, 1, most, whole=True)
    return sorted({*map(int, values)})


def devices_to_time(thread_counts: Iterable[int], on_gpu: bool) -> list[Device]:
    """Gives the CPU with each number of threads, and any GPUs. A GPU, or no number at all, brings in all cores."""
    counts = set(thread_counts)
    counts |= {usable_cores()} if on_gpu or not counts else set()
    cpus = [Device(counted(n, "core" if n <= usable_cores() else "thread"), "cpu", n, {}) for n in sorted(counts)]
    gpus = enumerate(visible_devices() if on_gpu else ())
    return [*cpus, *(Device(f"GPU {n}", "cuda", 1, {"CUDA_VISIBLE_DEVICES": name}) for n, name in gpus)]
