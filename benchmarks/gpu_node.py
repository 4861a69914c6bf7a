"""Checks and times gpuoncho on a machine with a real GPU. Exits 1 if a step fails, misses its target or has no time.

Each step's output goes to a file in the folder. The yardstick is at ../shared/yardstick/gpu.py or at GPU_YARDSTICK, and
needs nvcc. The profile needs ncu, from Nsight Compute. A step is skipped if what it needs is missing.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from gpuoncho.engine.cores_and_memory import usable_cores
from gpuoncho.engine.gpu_checks import why_no_gpu
from gpuoncho.results import timings

ROOT = Path(__file__).resolve().parents[1]
YARDSTICK = Path(os.environ.get("GPU_YARDSTICK", ROOT.parent / "shared" / "yardstick" / "gpu.py")).resolve()
MIN_SHARE_OF_YARDSTICK = 0.75
ABR, VILLAGES, YEARS = 14_098, 4_224, 200
SCENARIO = f"""\
preset = "core"
run = {{ years = 0, burn_in_years = {YEARS}, replicates = {VILLAGES} }}
transmission.annual_biting_rate = {ABR}
"""
SECTIONS = ("SpeedOfLight", "LaunchStats", "Occupancy", "SchedulerStats", "WarpStateStats", "MemoryWorkloadAnalysis")


def commands() -> dict[str, list[str]]:
    """Gives each step's command, in order. Those that matter most come first, in case time runs out."""

    def gpuoncho(arguments: str) -> list[str]:
        return [sys.executable, "-m", "gpuoncho", *arguments.split(), "--overwrite"]

    bench = f"bench --backend cuda --threads {usable_cores()},{usable_cores()}"  # a list leaves out the single core
    profiler = ["ncu", "--launch-count=16", "--page=details", "-f", "-o", "profile"]
    return {
        "doctor": gpuoncho("doctor"),
        "kernel": gpuoncho(f"{bench} kernel.toml --json kernel.json"),
        "yardstick": [
            sys.executable,
            str(YARDSTICK),
            *f"abr={ABR} replicates={VILLAGES} burn_in={YEARS} exact=1".split(),
        ],
        "tests": [sys.executable, "-m", "pytest", "-m", "gpu", str(ROOT / "tests")],
        "gain": [sys.executable, str(ROOT / "benchmarks" / "jobs.py"), "--target=gain", "--preset=onchosim"],
        "profile": [
            *profiler,
            *(f"--section={section}" for section in SECTIONS),
            *gpuoncho("run kernel.toml --backend cuda --threads 1 --csv /dev/null"),
        ],
        "bench": gpuoncho(f"{bench} --seconds 0.3 --repeats 1"),
        "jobs": gpuoncho(f"{bench} --jobs --size small --preset onchosim"),
    }


def what_is_missing(step: str) -> str | None:
    if step == "yardstick" and not YARDSTICK.exists():
        return str(YARDSTICK)
    program = {"yardstick": "nvcc", "profile": "ncu"}.get(step)
    return program if program and not shutil.which(program) else None


def run_step(command: list[str], log: Path, seconds: float) -> str:
    """Runs a command in the log's folder for at most so long, and says how it ended."""
    with log.open("w") as file:
        process = subprocess.Popen(command, cwd=log.parent, stdout=file, stderr=file, start_new_session=True)
        try:
            return "FAILED" if process.wait(seconds) else "ok"
        except subprocess.TimeoutExpired:
            return "OUT OF TIME"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # with the workers that it started
                process.wait()


def shares_of_yardstick(folder: Path) -> dict[str, float]:
    """Gives each GPU's speed within the kernel, as a share of the yardstick's. An emulated one has no speed."""
    theirs = re.search(r"person_years_per_second=(\d+)", (folder / "yardstick.txt").read_text())
    ours = json.loads((folder / "kernel.json").read_text())
    return {
        row["device"]: timings.speed_of(ours, row, "kernel_seconds") / int(theirs[1])
        for row in ours["runs"]
        if theirs and row["device"] in timings.real_gpus(ours)
    }


def main() -> int:
    steps = commands()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the output")
    parser.add_argument("--step", action="append", choices=list(steps), help="the default is every step")
    parser.add_argument("--minutes", type=float, default=9.5, help="the limit for all steps; the default is 9.5")
    given = parser.parse_args()
    if reason := why_no_gpu():
        sys.exit(f"Nothing was run: {reason}")
    folder, deadline = given.folder.resolve(), time.monotonic() + 60 * given.minutes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "kernel.toml").write_text(SCENARIO)

    def say(line: str) -> None:
        print(line, flush=True)
        with (folder / "summary.txt").open("a") as summary:
            print(line, file=summary)

    endings = {}
    for step in given.step or steps:
        begun = time.monotonic()
        if missing := what_is_missing(step):
            say(f"{step}: skipped, as there is no {missing}")
            continue
        log = folder / f"{step}.txt"
        endings[step] = run_step(steps[step], log, deadline - begun) if begun < deadline else "OUT OF TIME"
        say(f"{step}: {endings[step]}, after {time.monotonic() - begun:.0f} s")
    shares = shares_of_yardstick(folder) if endings.get("kernel") == endings.get("yardstick") == "ok" else {}
    for gpu, share in shares.items():
        say(f"{gpu}: the kernel has {share:.0%} of the yardstick's speed; the target is {MIN_SHARE_OF_YARDSTICK:.0%}")
    if not shares:
        say("The kernel was not compared with the yardstick.")
    met = (
        all(ending == "ok" for ending in endings.values()) and min(shares.values(), default=1) >= MIN_SHARE_OF_YARDSTICK
    )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
