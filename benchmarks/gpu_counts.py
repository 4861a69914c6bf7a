"""What the CUDA kernel does for each person-month, counted on the emulator. Exits 1 if it misses a target.

Usage: python benchmarks/gpu_counts.py [PRESET ANNUAL_BITING_RATE]

It needs softgpu, at ../shared/softgpu/run or at SOFTGPU. Counts are of PTX, and are not times. They leave out
the accesses that ptxas adds when it spills. The targets are for the default, `core` at 14,098.
"""

import csv
import io
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

SOFTGPU = os.environ.get("SOFTGPU", Path(__file__).resolve().parents[2] / "shared" / "softgpu" / "run")
PEOPLE, YEARS, VILLAGES = 440, 200, 2
RUN = f"{{ years = 0, burn_in_years = {YEARS}, replicates = {VILLAGES} }}"
# An H200. Its driver keeps 1 KiB of shared memory for each block.
MULTIPROCESSORS, REGISTERS, SHARED_BYTES, KEPT_BYTES, WARP = 132, 65_536, 228 * 1024, 1024, 32
# The command line, with blocks as wide as they are for 4,224 villages there. Two villages would get wider ones.
GPUONCHO = f"""
import runpy
from gpuoncho_kernels import entry
cuda_block = entry.cuda_block
entry.cuda_block = lambda groups, people, *_: cuda_block(4224, people, {MULTIPROCESSORS}, {SHARED_BYTES})
runpy.run_module("gpuoncho", run_name="__main__")
"""
FEWEST_WARPS = 32
LIMITS = {
    "Instructions": 400,
    "Bytes of global traffic": 100,
    "Barriers a year": 20,
    "Registers": 64,
    "Bytes that ptxas spills": 256,
    "Sectors a request": 8,
    "Local accesses, % of instructions": 2,
    "Launches for river-basin": 313,
}


def counted(scenario: str | Path, *options: str) -> tuple[dict[str, Any], dict[str, Any], str]:
    """The counts of the main kernel and of copies, and the run's CSV."""
    with tempfile.TemporaryDirectory() as folder:
        counts = Path(folder) / "counts.json"
        command = [
            SOFTGPU,
            sys.executable,
            "-c",
            GPUONCHO,
            "run",
            scenario,
            "--backend",
            "cuda",
            "--csv",
            "-",
            "-q",
            *options,
        ]
        done = subprocess.run(
            command, env=os.environ | {"SOFTGPU_STATS": str(counts)}, check=True, stdout=subprocess.PIPE, text=True
        )
        stats = json.loads(counts.read_text())
    [kernel] = (each for name, each in stats["kernels"].items() if "advance" in name)
    return kernel, stats["copies"], done.stdout


def resident_warps(kernel: dict[str, Any], lanes: int) -> int:
    """Returns the warps that a multiprocessor's registers and shared memory have room for."""
    blocks = min(REGISTERS // (kernel["registers"] * lanes), SHARED_BYTES // (kernel["shared_bytes"] + KEPT_BYTES))
    return int(blocks * lanes // WARP)


def main(preset: str = "core", biting_rate: str = "14098") -> int:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "scenario.toml"
        scenario.write_text(f'preset = "{preset}"\nrun = {RUN}\ntransmission.annual_biting_rate = {biting_rate}\n')
        kernel, copies, table = counted(scenario)
    worms = [float(row["worms"]) for row in csv.DictReader(io.StringIO(table))]
    person_months = len(worms) * PEOPLE * (12 * YEARS + 1)
    each_month = {
        "Instructions": kernel["instructions"],
        "Bytes of global traffic": sum(kernel[f"global_{kind}_bytes"] for kind in ("load", "store", "atomic")),
        "Global atomics": kernel["global_atomics"],
        "Shared atomics": kernel["shared_atomics"],
    }
    found = {name: count / person_months for name, count in each_month.items()}
    print("| Count | A person-month | A worm-month |\n|---|---|---|")
    for name, count in found.items():
        print(f"| {name} | {count:.1f} | {count * len(worms) / sum(worms):.2f} |")
    lanes = kernel["threads"] // (kernel["launches"] * VILLAGES)
    others = {
        "Threads in a block": lanes,
        "Resident warps": resident_warps(kernel, lanes),
        "Barriers a year": kernel["barriers"] / (lanes * VILLAGES * YEARS),
        "Registers": kernel["registers"],
        "Bytes of shared memory": kernel["shared_bytes"],
        "Local accesses, % of instructions": 100
        * (kernel["local_loads"] + kernel["local_stores"])
        / kernel["instructions"],
        "Bytes that ptxas spills": kernel["local_bytes"],
        "Sectors a request": kernel["sectors_per_request"],
        "Active lanes": kernel["active_lanes"],
        "Bytes copied to the host": copies["device_to_host_bytes"],
        "Launches for river-basin": counted("river-basin", "--set", "run.replicates=1")[0]["launches"],
    }
    print("\n" + "; ".join(f"{name}: {value:g}" for name, value in others.items()))
    is_over = any((found | others)[name] > most for name, most in LIMITS.items())
    return int(is_over or others["Resident warps"] < FEWEST_WARPS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
