"""The values for templates/bench.html, which sets benchmarks side by side."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from gpuoncho.charts.style import Axes, look_of
from gpuoncho.charts.trends import svg_of
from gpuoncho.errors import warn
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_table import show_bytes
from gpuoncho.reports.page import WideTable, write_page
from gpuoncho.results import timings
from gpuoncho.results.timings import Entry, speed_of, timed_rows

NOT_KNOWN = "not recorded"


class Line(NamedTuple):
    """One device of one benchmark."""

    name: str
    found: Entry
    device: str

    def label(self) -> str:
        return f"{self.name}: {self.device}"


def lines_of(benchmarks: Mapping[str, Entry]) -> list[Line]:
    return [
        Line(name, found, device)
        for name, found in benchmarks.items()
        for device, own in found["devices"].items()
        if not own["emulated"]
    ]


def draw_speeds(axes: Axes, lines: Sequence[Line], workload: str) -> None:
    top = 0.0
    for number, (_, found, device) in enumerate(lines):
        rows, (colour, style) = timed_rows(found, device, workload), look_of(number)
        sizes = [row["people"] for row in rows]
        fastest, slowest = (
            [speed_of(found, row, each) / 1e6 for row in rows] for each in ("seconds", "slowest_seconds")
        )
        axes.plot(sizes, fastest, style, marker="o", markersize=4, color=colour)
        axes.vlines(sizes, slowest, fastest, colour, linewidth=1)
        top = max([top, *fastest])
    for number, (_, found, device) in enumerate(lines):
        if people := timings.overtakes(found).get(device, {}).get(workload):
            axes.axvline(people, color=look_of(number)[0], linewidth=0.8)
    axes.set(xscale="log", ylim=(0, 1.1 * top or 1))
    if any(timings.real_gpus(line.found) for line in lines):  # which may dwarf a core
        axes.set(ylim=(min(0.5, top / 1000) or 0.5, 2 * top or 1), yscale="log")
        axes.yaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if (ends := axes.get_xlim())[1] < 30 * ends[0]:
        axes.set_xlim(ends[0] / 4, 4 * ends[1])
    axes.minorticks_off()


def _machines(benchmarks: Mapping[str, Entry]) -> WideTable:
    def facts(found: Entry) -> dict[str, str]:
        machine, cpu = found.get("machine"), next(iter(found["devices"].values()))["hardware"]
        gpus = [each["hardware"] for each in found["devices"].values() if each["backend"] == "cuda"]
        return {
            "Processor": f"{machine['processor']} ({cpu})" if machine else cpu,
            "Usable cores": f"{machine['cores']} of {machine['cores_in_machine']}" if machine else NOT_KNOWN,
            "Memory": show_bytes(machine["memory_bytes"]) if machine else NOT_KNOWN,
            "System": machine["system"] if machine else NOT_KNOWN,
            "GPU": ", ".join(gpus) or "none was used",
            "Driver": machine["driver"] or "-" if machine else NOT_KNOWN,
            "Versions": _versions(found),
            "Date": machine["date"][:10] if machine else NOT_KNOWN,
        }

    columns = list(map(facts, benchmarks.values()))
    return WideTable(
        ["", *benchmarks], [[name, *(each[name] for each in columns)] for name in columns[0]], 1 + len(columns)
    )


def _versions(found: Entry) -> str:
    named = (f"{name} {version}" for name, version in found["versions"].items() if name != "numba-cuda")
    return ", ".join([*named, f"engine {found['engine_version']}"])


def _against_cores(line: Line, row: Entry) -> str:
    cores = timings.all_cores(line.found)
    if not (theirs := timed_rows(line.found, cores, row["workload"]) if cores else []):
        return "not timed"
    same = next((each for each in theirs if each["people"] == row["people"]), theirs[-1])
    return f"{speed_of(line.found, row) / speed_of(line.found, same):.2f}×"


def _speeds(lines: Sequence[Line], workload: str) -> tuple[str, WideTable]:
    """At the largest size that all of them ran, or else at each one's largest."""
    rows = [(line, own) for line in lines if (own := timed_rows(line.found, line.device, workload))]
    common = set.intersection(*({row["people"] for row in own} for _, own in rows)) if rows else set()
    header = ["Benchmark", "Device", "People", "Million person-years a second", "In the slowest repeat", "Repeats"]
    header += ["Relative to all CPU cores", "Villages in a batch", "Peak memory"]
    cells = []
    for line, own in rows:
        shown = [row for row in own if row["people"] == max(common, default=own[-1]["people"])]
        for row in shown + (own[-1:] if line.device in timings.real_gpus(line.found) and own[-1] not in shown else []):
            speeds = [
                f"{speed_of(line.found, row, each) / 1e6:,.1f}" if each in row else "-"
                for each in ("seconds", "slowest_seconds")
            ]
            memory = show_bytes(row["peak_memory_bytes"]) if "peak_memory_bytes" in row else "-"
            repeats, batch = (f"{row[each]:,}" if each in row else "-" for each in ("repeats", "batch_size"))
            cells.append(
                [
                    line.name,
                    line.device,
                    f"{row['people']:,}",
                    *speeds,
                    repeats,
                    _against_cores(line, row),
                    batch,
                    memory,
                ]
            )
    return workload, WideTable(header, cells, 2)


def _cautions(benchmarks: Mapping[str, Entry]) -> Iterator[str]:
    (first_name, first), *others = benchmarks.items()
    for name, found in others:
        if _versions(found) != _versions(first):
            yield f"{name} used other versions than {first_name}, which can affect speed as much as hardware."
        if (timings.workloads_in(found), found.get("scenario"), found["years"]) != (
            timings.workloads_in(first),
            first.get("scenario"),
            first["years"],
        ):
            yield f"{name} timed other workloads than {first_name}, so their speeds cannot all be compared."
        digests = {(row["workload"], row["people"]): row["digest"] for row in first["runs"]}
        if any(digests.get((row["workload"], row["people"]), row["digest"]) != row["digest"] for row in found["runs"]):
            yield f"{name} and {first_name} got different results for the same workload and size."
    for name, found in benchmarks.items():
        if not found["identical"]:
            yield f"In {name}, the devices' results differ. Do not trust that installation."
        if timings.real_gpus(found) and "machine" not in found:
            yield f"{name} does not record its machine's core count, so its GPU may be compared with too few."


def _answers(benchmarks: Mapping[str, Entry], lines: Sequence[Line]) -> Iterator[str]:
    for line in lines:
        if answer := line.found["devices"][line.device].get("answer"):
            yield f"In {line.name}, {answer['scenario']} took {answer['seconds']:.2f} seconds on {line.device}."
    for name, found in benchmarks.items():
        for gpu, sizes in timings.overtakes(found).items():
            for workload, people in sizes.items():
                ahead = f"overtakes all cores from {people:,} people" if people else "does not overtake all cores"
                yield f"{name}: {gpu} {ahead}, for {workload}."
        for device in (device for device, own in found["devices"].items() if own["emulated"]):
            yield f"{name}: {device} is emulated, so its results were checked but it was not timed."


def write_bench_page(benchmarks: Mapping[str, Entry], path: FileName, overwrite: bool) -> None:
    lines, cautions = lines_of(benchmarks), list(_cautions(benchmarks))
    workloads = dict.fromkeys(each for found in benchmarks.values() for each in timings.workloads_in(found))
    for caution in cautions:
        warn(caution)
    write_page(
        path,
        overwrite,
        "bench.html",
        title="How fast gpuoncho runs",
        has_gpu=any(map(timings.real_gpus, benchmarks.values())),
        cautions=cautions,
        answers=list(_answers(benchmarks, lines)),
        machines=_machines(benchmarks),
        speeds=[_speeds(lines, each) for each in workloads],
        charts={each: svg_of(partial(draw_speeds, lines=lines, workload=each), "People") for each in workloads},
        labels=[line.label() for line in lines],
        caches=[f"{name}, {note}" for name, found in benchmarks.items() for note in timings.notes_on_caches(found)],
    )
