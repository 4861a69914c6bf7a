"""Times gpuoncho's CPU back end. Exits 1 if it misses a target.

Usage: python benchmarks/speed.py [--quick]

For AVX2 alone, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES to nothing. The yardstick keeps all that the CPU has.

Speeds are ratios between runs made in turn, so that a busy machine slows both sides alike. Each is
the median of several such turns, and times the whole `gpuoncho.run` call, after compiling.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import config

import gpuoncho

sys.path.append(str(Path(__file__).resolve().parents[1] / "validation"))
import yardstick

HAS_AVX_512 = bool(binding.get_host_cpu_features().get("avx512f")) and not config.CPU_NAME
TURNS = 5
FIRST_TIMES_THE_YARDSTICK, TIMES_THE_YARDSTICK, TWO_THREADS = 50 if HAS_AVX_512 else 25, 10, 1.8
FIRST_RUN_SECONDS = 45
SHORTEST_RUN = "run ivermectin-annual --set run.replicates=1"
MAX_SECONDS = {"--help": 0.5, "run folonzo --set run.replicates=1 --overwrite": 3, SHORTEST_RUN: 2}
WORKLOADS: dict[str, dict[str, Any]] = {
    "ABR 14,098, untreated": {},
    "ABR 10,150": {"transmission.annual_biting_rate": 10150},
    "ABR 60,000": {"transmission.annual_biting_rate": 60000, "run.replicates": 16},
    "plaisier1991, ABR 14,098": {"preset": "plaisier1991"},
    "then 30 years of annual ivermectin and surveys": {
        "run.years": 30,
        "treatment.0": {"rounds": 30, "coverage": 0.65},
    },
    "the same, after only 50 years of burn-in": {
        "run": {"burn_in_years": 50, "years": 30, "replicates": 160},
        "treatment.0": {"rounds": 30, "coverage": 0.65},
    },
}
# Five futures after one history, with every diagnostic and the burden off.
FIVE_ARMS: dict[str, Any] = {
    "run": {"burn_in_years": 100, "years": 50, "replicates": 1000},
    "arm": [
        {"name": "Nothing"},
        {"name": "Annual", "treatment": [{"rounds": 25}]},
        {"name": "Six-monthly", "treatment": [{"rounds": 30, "every_months": 6}]},
        {"name": "Moxidectin", "treatment": [{"rounds": 15, "drug": "moxidectin"}]},
        {"name": "Both", "treatment": [{"rounds": 15}], "vector_control": [{"years": 10, "efficacy": 0.9}]},
    ],
}
FIVE_ARMS_SECONDS = 60


def person_years_per_second(scenario: gpuoncho.Scenario, threads: int) -> float:
    begun, run = time.perf_counter(), scenario.run
    gpuoncho.run(scenario, "cpu", threads=threads)
    return scenario.population.people * run.replicates * (run.burn_in_years + run.years) / (time.perf_counter() - begun)


def command_seconds(arguments: str, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        command, cache = (
            [sys.executable, "-m", "gpuoncho", *arguments.split()],
            {"NUMBA_CACHE_DIR": folder} if cold else {},
        )
        subprocess.run(command, cwd=folder, env=os.environ | cache, check=True, capture_output=True)
        return time.perf_counter() - begun


def main() -> int:
    missed = []
    workloads = list(WORKLOADS)[: 1 if "--quick" in sys.argv else None]
    gpuoncho.run(gpuoncho.load(yardstick.BASE, {"run.replicates": 1}), "cpu")
    if not yardstick.PROGRAM.exists():
        print(f"There is no yardstick at {yardstick.PROGRAM}, so that target is not checked.\n")
    print(
        "| Workload | Million person-years a second, one core | Times the yardstick | Two threads |\n|---|---|---|---|"
    )
    for name in workloads:
        scenario = gpuoncho.load(yardstick.BASE, {"run.replicates": 96} | WORKLOADS[name])
        turns = []
        for _ in range(TURNS):
            few = scenario.run.replicates // 16
            theirs = yardstick.run(scenario, replicates=few)[1] if yardstick.PROGRAM.exists() else float("nan")
            one, two = (person_years_per_second(scenario, threads) for threads in (1, 2))
            turns.append((one, one / theirs, two / one))
        speed, ratio, scaling = map(statistics.median, zip(*turns, strict=True))
        print(f"| {name} | {speed / 1e6:.1f} | {ratio:.1f} | {scaling:.2f} |", flush=True)
        wanted = FIRST_TIMES_THE_YARDSTICK if name == workloads[0] else TIMES_THE_YARDSTICK
        missed += [f"{wanted} times the yardstick for {name!r}"] * (ratio < wanted)
        missed += [f"{TWO_THREADS} times as fast on two threads"] * (name == workloads[0] and scaling < TWO_THREADS)

    print("\n| Command | Seconds |\n|---|---|")
    for arguments, most in MAX_SECONDS.items():
        seconds = statistics.median(command_seconds(arguments) for _ in range(TURNS))
        print(f"| `gpuoncho {arguments}` | {seconds:.2f} |")
        missed += [f"{arguments} in {most} seconds"] * (seconds > most)
    if "--quick" not in sys.argv:
        seconds = command_seconds(SHORTEST_RUN, cold=True)
        print(f"| The same, with the kernels to compile | {seconds:.0f} |")
        missed += [f"a first run in {FIRST_RUN_SECONDS} seconds"] * (seconds > FIRST_RUN_SECONDS)
        with tempfile.TemporaryDirectory() as folder:
            begun = time.perf_counter()
            gpuoncho.run(gpuoncho.load(yardstick.BASE, FIVE_ARMS), "cpu", threads=2, output=f"{folder}/arms.h5")
            seconds = time.perf_counter() - begun
        print(f"| Five arms of 1,000 replicates, to a file | {seconds:.0f} |")
        missed += [f"five arms in {FIVE_ARMS_SECONDS} seconds"] * (seconds > FIVE_ARMS_SECONDS)
    print(f"\nMissed: {'; '.join(missed)}." if missed else "\nEvery target checked was met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
