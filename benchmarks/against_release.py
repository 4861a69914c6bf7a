"""Times each job of `bench --jobs` with this code and with release 0.3, in turns, on the CPU.

Exits 1 if any is slower than in that release by more than the noise, which is three standard errors of the mean ratio
and at least 3%. A job that seems slower gets more turns.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpuoncho.benchmarking import jobs

FEWEST_TURNS, MOST_TURNS = 3, 10
STANDARD_ERRORS, LEAST_NOISE = 3, 0.03
Timer = Callable[[str, str, str, int], dict[str, Any]]  # takes a job, a preset, a size and a turn


@contextmanager
def timer(python: str, environment: dict[str, str], threads: int | None) -> Iterator[Timer]:
    """Times jobs in a process of that Python, with whichever gpuoncho it has."""
    command = [python, "-P", jobs.__file__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    ) as process:

        def timed(name: str, preset: str, size: str, turn: int) -> dict[str, Any]:
            assert process.stdin and process.stdout
            print(json.dumps([name, preset, size, turn, "cpu", threads]), file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                sys.exit(f"{python} failed at {name}.")
            return dict(json.loads(line))

        yield timed


def compare(ours: Timer, theirs: Timer, name: str, preset: str, size: str) -> bool:
    """Prints a job's row, and returns whether it is slower."""
    turns: list[tuple[dict[str, Any], dict[str, Any]]] = []
    log_ratios: list[float] = []
    while len(turns) < FEWEST_TURNS or (len(turns) < MOST_TURNS and statistics.mean(log_ratios) > LEAST_NOISE):
        # Each goes first in every other turn, so that a machine whose speed drifts favours neither.
        order = (theirs, ours) if len(turns) % 2 else (ours, theirs)
        timings = {release: release(name, preset, size, len(turns)) for release in order}
        turns.append((timings[ours], timings[theirs]))
        log_ratios.append(math.log(timings[ours]["seconds"] / timings[theirs]["seconds"]))
    mean = statistics.mean(log_ratios)
    noise = max(STANDARD_ERRORS * statistics.stdev(log_ratios) / math.sqrt(len(turns)), LEAST_NOISE)
    seconds = (statistics.median(timing["seconds"] for timing in release) for release in zip(*turns, strict=True))
    cells = [name, preset or "-", size, *(f"{each:.2f}" for each in seconds), f"{math.exp(mean):.2f}", f"{noise:.0%}"]
    cells.append("same" if all(now["digest"] == before["digest"] for now, before in turns) else "differs")
    cells.append("SLOWER" if mean > noise else "faster" if mean < -noise else "within the noise")
    print("|", " | ".join(cells), "|", flush=True)
    return mean > noise


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has release 0.3 installed")
    parser.add_argument("--job", action="append", choices=list(jobs.JOBS), help="the default is every job")
    parser.add_argument("--size", action="append", choices=jobs.SIZES, help="the default is small")
    parser.add_argument("--preset", choices=jobs.PRESETS, help="the default is both")
    parser.add_argument("--threads", type=int, help="the default is all cores")
    given = parser.parse_args()
    # PYTHONPATH may lead to this code, which would then be timed against itself.
    without_path = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    print("| Job | Preset | Size | Seconds | In release 0.3 | Ratio | Noise | Answer | Time |\n" + "|---" * 9 + "|")
    slower = []
    with (
        timer(sys.executable, dict(os.environ), given.threads) as ours,
        timer(given.python, without_path, given.threads) as theirs,
    ):
        for name in given.job or jobs.JOBS:
            for preset in jobs.JOBS[name].presets:
                if given.preset is None or preset in (given.preset, jobs.OWN_MODEL):
                    for release in (ours, theirs):
                        release(name, preset, jobs.WARM_UP, 0)
                    slower += [compare(ours, theirs, name, preset, size) for size in given.size or ["small"]]
    print(f"\n{sum(slower)} of {len(slower)} timings are slower by more than the noise.")
    return int(any(slower))


if __name__ == "__main__":
    sys.exit(main())
