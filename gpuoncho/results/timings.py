"""Reads a benchmark's JSON content, of this release or of 0.2, for its table, its plot and its page."""

from collections.abc import Iterator
from typing import Any

from gpuoncho.formats.text_table import show_bytes

KIND, JOBS_KIND = "gpuoncho bench", "gpuoncho bench --jobs"
PAST_THE_CACHE = 2  # times its size
Entry = dict[str, Any]


def workloads_in(found: Entry) -> list[str]:
    return list(dict.fromkeys(row["workload"] for row in found["runs"]))


def timed_rows(found: Entry, device: str, workload: str) -> list[Entry]:
    """By size. An emulated device has none, whatever a file says."""
    own = (row for row in found["runs"] if (row["device"], row["workload"]) == (device, workload) and "seconds" in row)
    return [] if found["devices"][device]["emulated"] else sorted(own, key=lambda row: row["people"])


def speed_of(found: Entry, row: Entry, seconds: str = "seconds") -> float:
    """In person-years a second."""
    return float((row.get("person_years") or row["people"] * found["years"]) / row.get(seconds, row["seconds"]))


def all_cores(found: Entry) -> str | None:
    """The device that had them all. Release 0.2 does not say how many there were, so its widest is taken."""
    cpus = {each.get("threads", 1): name for name, each in found["devices"].items() if each["backend"] == "cpu"}
    return cpus.get(found["machine"]["cores"] if "machine" in found else max(cpus, default=0))


def real_gpus(found: Entry) -> list[str]:
    return [name for name, each in found["devices"].items() if each["backend"] == "cuda" and not each["emulated"]]


def overtakes(found: Entry) -> dict[str, dict[str, int | None]]:
    """The size from which each GPU stays ahead of all cores. Past their last size, their last speed stands."""
    sizes, cores = dict[str, dict[str, int | None]](), all_cores(found)
    for gpu in real_gpus(found) if cores else ():
        for workload in workloads_in(found):
            theirs, first = (
                {row["people"]: speed_of(found, row) for row in timed_rows(found, cores or "", workload)},
                None,
            )
            for row in reversed(timed_rows(found, gpu, workload)):
                if not theirs or speed_of(found, row) <= theirs.get(row["people"], theirs[max(theirs)]):
                    break
                first = row["people"]
            sizes.setdefault(gpu, {})[workload] = first
    return sizes


def notes_on_caches(found: Entry) -> Iterator[str]:
    for name, device in found["devices"].items():
        held = {
            each: [row.get("working_bytes", 0) for row in timed_rows(found, name, each)] for each in workloads_in(found)
        }
        if not (most := {workload: max(sizes) for workload, sizes in held.items() if sizes}):
            continue
        if not (cache := device.get("cache_bytes")):
            yield f"{name}: its cache size is unknown, so the workloads may all have fitted in the cache."
        elif within := [workload for workload, size in most.items() if size < PAST_THE_CACHE * cache]:
            yield (
                f"{name}: these were not clearly larger than its cache of {show_bytes(cache)}: {'; '.join(within)}. "
                "Larger villages may be slower. Small ones run in batches that stay this size, however many there are."
            )
        else:
            yield f"{name}: every workload was larger than its cache of {show_bytes(cache)}."
