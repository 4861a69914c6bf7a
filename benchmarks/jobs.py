"""Holds the main jobs of `bench --jobs`, at their large size, to their targets. Exits 1 if one is missed.

With the kernels on one thread, under 1% of a job's time must be outside them. Each GPU must be 10 times as fast as all
cores. Both are ratios within one run, so they hold for any machine.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import gpuoncho
from gpuoncho.benchmarking.jobs import PRESETS
from gpuoncho.engine.gpu_checks import why_no_gpu

MAX_SHARE_OUTSIDE, MIN_GAIN = 0.01, 10
MAIN_JOBS = ("run", "run-many", "fit-lifespan")


def timed_rows(campaign: str, preset: str | None, **devices: Any) -> list[dict[str, Any]]:
    timings = gpuoncho.bench_jobs([*MAIN_JOBS, campaign], sizes="large", presets=preset, **devices)
    print(timings, end="\n\n", flush=True)
    if not (timings.identical and timings.complete):
        sys.exit("A job failed, or the devices' answers differ.")
    return list(timings.to_dict()["runs"])


def in_words(row: dict[str, Any]) -> str:
    return f"{row['job']} {row['preset']}".strip() + f" on {row['device']}"


def outside(preset: str | None) -> Iterator[tuple[bool, str]]:
    for row in timed_rows("campaign", preset, backend="cpu", threads=1):
        share = row["share_outside_kernels"]
        yield share < MAX_SHARE_OUTSIDE, f"{in_words(row)} is {share:.1%} outside the kernels"


def gain(preset: str | None) -> Iterator[tuple[bool, str]]:
    """A campaign has its default workers here, as it would for a user."""
    if reason := why_no_gpu():
        print(f"No gain is checked: {reason}")
        return
    for row in timed_rows("campaign-workers", preset, backend="cuda"):
        if row["gain"]:
            yield row["gain"] >= MIN_GAIN, f"{in_words(row)} is {row['gain']:.1f} times as fast as on all cores"


def main() -> int:
    targets = {"outside": outside, "gain": gain}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", choices=list(targets), help="the default is both")
    parser.add_argument("--preset", choices=PRESETS, help="the default is both")
    given = parser.parse_args()
    findings = [finding for name in targets if given.target in (None, name) for finding in targets[name](given.preset)]
    for met, finding in findings:
        print(f"{'Met' if met else 'MISSED'}: {finding}.")
    missed = sum(not met for met, _ in findings)
    print(f"{missed} of the {len(findings)} targets that were checked are missed.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
