"""One population of growing size against small villages, on every core. Exits 1 if it misses a target.

Usage: python benchmarks/scale.py [SEEDING_WORMS_PER_YEAR [MOST_PEOPLE]]

The seeding is the default's 4 unless given. At 1 the worms never pass their steady number, and so take less memory.
"""

import multiprocessing
import resource
import sys
import time

import gpuoncho

YEARS = 50  # by when the worms are at their steady number
MOST_GB, MOST_SLOWDOWN = 8, 2


def measure(people: int, replicates: int, seeding: float) -> tuple[float, float, float]:
    """Person-years a second, the peak of memory in GB, and worms a person."""
    run = {"burn_in_years": YEARS, "years": 0, "seeding_worms_per_year": seeding}
    values = {"run": run, "transmission": {"annual_biting_rate": 14098}}
    gpuoncho.run(gpuoncho.load(values, {"run.replicates": 1}), "cpu")
    begun = time.perf_counter()
    results = gpuoncho.run(gpuoncho.load(values, {"population.people": people, "run.replicates": replicates}), "cpu")
    speed = people * replicates * YEARS / (time.perf_counter() - begun)
    return speed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, results.to_pandas().worms.mean()


def main() -> int:
    seeding, most = float(sys.argv[1]) if sys.argv[1:] else 4, int(sys.argv[2]) if sys.argv[2:] else 10_000_000
    cases = [(440, 2000), *((people, 1) for people in (100_000, 1_000_000, 10_000_000) if people <= most)]
    print("| People | Million person-years a second | Time, against small villages | Peak GB | Worms a person |")
    print("|---|---|---|---|---|")
    found = []
    for people, replicates in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # a process each, for its own peak of memory
            speed, memory, worms = pool.apply(measure, (people, replicates, seeding))
        found.append((speed, memory))
        label = f"{replicates:,} villages of {people}" if replicates > 1 else f"{people:,}"
        print(f"| {label} | {speed / 1e6:.1f} | {found[0][0] / speed:.2f} | {memory:.2f} | {worms:.1f} |", flush=True)
    return int(any(found[0][0] / speed > MOST_SLOWDOWN or memory > MOST_GB for speed, memory in found))


if __name__ == "__main__":
    sys.exit(main())
