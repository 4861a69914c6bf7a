"""Runs the timings on every device, and compares them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from gpuoncho.api.scenarios import load_and_check
from gpuoncho.benchmarking.devices import checked_counts, devices_to_time
from gpuoncho.benchmarking.machine import describe_machine
from gpuoncho.benchmarking.workloads import YEARS, Choice
from gpuoncho.charts.figures import save_or_show
from gpuoncho.charts.style import Figure, add_legend, panels, set_up
from gpuoncho.engine.backend import BackendName
from gpuoncho.engine.backend_choice import MAX_THREADS, choose_backend
from gpuoncho.engine.cores_and_memory import usable_cores
from gpuoncho.engine.gpu_checks import why_no_gpu
from gpuoncho.errors import InputError, check_number, log
from gpuoncho.formats.csv_and_json import write_csv, write_json
from gpuoncho.formats.notebook import Shown
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_table import show_bytes, text_table
from gpuoncho.reports.bench_page import draw_speeds, lines_of
from gpuoncho.results import timings
from gpuoncho.results.provenance import versions
from gpuoncho.results.timings import Entry
from gpuoncho.scenario.biology import MAX_PEOPLE
from gpuoncho.scenario.loading import Source
from gpuoncho_kernels import ENGINE_VERSION

FORMAT_VERSION = 1
COLUMNS = (
    *("workload", "people", "device", "seconds", "kernel_seconds", "transfer_seconds", "digest", "villages"),
    *(
        "person_years",
        "repeats",
        "median_seconds",
        "slowest_seconds",
        "batch_size",
        "peak_memory_bytes",
        "working_bytes",
    ),
)
MAX_VILLAGES, MAX_REPEATS = 1_000_000, 1000
Counts = int | Sequence[int] | None


class Benchmark(Shown):
    """The timings from `gpuoncho.bench`. Printing it gives them as a table."""

    def __init__(
        self, devices: dict[str, Entry], rows: list[Entry], no_gpu: str | None, about: Entry | None = None
    ) -> None:
        self._devices, self._no_gpu, self._about = devices, no_gpu, about or {}
        order = list(dict.fromkeys(row["workload"] for row in rows))
        self._rows = sorted(rows, key=lambda row: (order.index(row["workload"]), row["people"]))
        self._digests: dict[tuple[str, int], list[str]] = {}
        for row in rows:
            self._digests.setdefault((row["workload"], row["people"]), []).append(row["digest"])

    def _facts(self) -> dict[str, object]:
        return {"devices": ", ".join(self._devices), "timings": len(self._rows), "identical": self.identical}

    def _details(self) -> str:
        return str(self)

    @property
    def identical(self) -> bool:
        """Whether the devices' results are bit-for-bit identical, at every size that more than one device ran."""
        return all(len(set(digests)) == 1 for digests in self._digests.values())

    def _notes(self) -> Iterator[str]:
        for name, device in self._devices.items():
            if device["emulated"]:
                yield f"{name}: {device['hardware']} is emulated, so its results were checked but not timed."
            else:
                yield f"{name}: {device['hardware']}; {device['compile_seconds']:.1f} s to compile or load the kernels."
            if answer := device.get("answer"):
                yield (
                    f"{name}: {answer['seconds']:.2f} s for a whole reference run of {answer['scenario']}, "
                    f"{answer['share_outside_kernels']:.0%} of it outside the kernels."
                )
            yield from (f"{name} could not run {reason}" for reason in device.get("skipped", ()))
        yield from timings.notes_on_caches(self.to_dict())
        if self._no_gpu:
            yield f"No GPU was timed: {self._no_gpu}"
        for gpu, sizes in self.to_dict()["overtakes_from_people"].items():
            for workload, people in sizes.items():
                yield f"{workload}: {gpu} " + (
                    f"overtakes the CPU from {people:,} people." if people else "does not overtake the CPU."
                )
        if not self.identical:
            yield "THE DEVICES' RESULTS DIFFER. Do not trust this installation; run `gpuoncho doctor`."
        elif any(len(digests) > 1 for digests in self._digests.values()):
            yield "Results are bit-for-bit identical wherever two devices ran the same size."

    def __str__(self) -> str:
        lines = [
            ["Workload", "People", "Device", "Seconds", "Slowest", "Repeats", "Kernel", "Transfer", "Batch", "Memory"]
        ]
        lines[0] += ["Million person-years/s", "Result"]
        found = self.to_dict()
        for row in self._rows:
            forms = {"seconds": ".3f", "slowest_seconds": ".3f", "repeats": ",", "kernel_seconds": ".3f"}
            forms |= {"transfer_seconds": ".3f", "batch_size": ","}
            figures = [format(row[name], form) if name in row else "-" for name, form in forms.items()]
            figures.append(show_bytes(row["peak_memory_bytes"]) if "peak_memory_bytes" in row else "-")
            figures.append(f"{timings.speed_of(found, row) / 1e6:.1f}" if "seconds" in row else "-")
            digests = self._digests[row["workload"], row["people"]]
            verdict = "DIFFERS" if len(set(digests)) > 1 else "same" if len(digests) > 1 else "not compared"
            lines.append([row["workload"], f"{row['people']:,}", row["device"], *figures, verdict])
        heading = (
            "Seconds is the time of the fastest repeat, of which Kernel was spent simulating and Transfer copying to\n"
            "and from a GPU. Batch is the number of villages simulated at once, and Memory is the peak in use.\n"
            "Result says whether the devices' results are bit-for-bit identical."
        )
        heading += "" if self._about.get("scenario") else f" Each person is simulated for {YEARS} years."
        return "\n".join([heading, "", text_table(lines, left=(0, 2, 11)), "", *self._notes()])

    def to_dict(self) -> dict[str, Any]:
        """Returns the benchmark as a dictionary.

        `runs` has a row for each timing, and `machine`, `devices` and `versions` say what was timed.
        `overtakes_from_people` gives, for each GPU and workload, the number of people from which the GPU is faster than
        all the CPU's cores.
        """
        found = {
            "kind": timings.KIND,
            "format_version": FORMAT_VERSION,
            "engine_version": ENGINE_VERSION,
            "versions": versions("cpu" if self._no_gpu else "cuda"),
            **self._about,
            "years": YEARS,
            "identical": self.identical,
            "no_gpu": self._no_gpu,
            "devices": self._devices,
            "runs": self._rows,
        }
        return found | {"overtakes_from_people": timings.overtakes(found)}

    def to_csv(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes a CSV file with a row for each timing.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_csv(path, COLUMNS, ([row.get(name) for name in COLUMNS] for row in self._rows), overwrite)

    def to_json(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes the contents of `to_dict` as JSON.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_json(path, self.to_dict(), overwrite)

    def plot(self, path: FileName | None = None, *, overwrite: bool = False) -> Figure:
        """Plots speed against the number of people simulated, and returns the matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. Without one, `matplotlib.pyplot.show()` shows it.
            overwrite: Whether to replace an existing file.
        """

        def draw(figure: Figure) -> None:
            found = self.to_dict()
            names, lines = timings.workloads_in(found), lines_of({"": found})
            title = (
                "A vertical line marks where a GPU overtakes all cores."
                if timings.real_gpus(found)
                else "No GPU was timed."
            )
            set_up(figure, (12, 0.8 + 3.2 * -(-len(names) // 4)), f"{title} Bars reach down to the slowest repeat.")
            for axes, workload in zip(panels(figure, names, 4), names, strict=True):
                draw_speeds(axes, lines, workload)
                axes.set_xlabel("People")
            figure.axes[0].set_ylabel("Million person-years a second")
            labels = [f"{line.device} ({found['devices'][line.device]['hardware']})" for line in lines]
            add_legend(figure, figure.axes[0].get_lines()[: len(lines)], labels, loc="outside lower center", ncols=3)

        return save_or_show(draw, path, overwrite)


def bench(
    seconds: float = 3,
    *,
    scenario: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    people: Counts = None,
    villages: Counts = None,
    repeats: int = 3,
    backend: BackendName = "auto",
    threads: Counts = None,
) -> Benchmark:
    """Times the simulator on one CPU core, on all cores and on each GPU, and checks that their results are identical.

    By default it times four fixed workloads at growing sizes. `docs/guides/benchmark.md` explains the output.

    Args:
        seconds: Each workload grows until a run of it takes this many seconds, unless you give its sizes.
        scenario: A scenario to time instead of the fixed workloads, in any form that `load` accepts.
        overrides: Values to change in that scenario, by dotted key, as for `load`.
        people: One or more village sizes to time instead of the fixed workloads.
        villages: One or more numbers of villages, or of the scenario's replicates, to time.
        repeats: The number of times that each timing is repeated.
        backend: `auto` times any GPUs as well as the CPU, `cpu` leaves them out, and `cuda` fails if there is none.
        threads: A number of CPU threads to time as well as one thread, or a list of the only numbers to time. If a GPU
            is timed, all cores are always timed too.

    Returns:
        A `Benchmark`.

    Example:
        >>> gpuoncho.bench(people=200, villages=[1, 4], backend="cpu", threads=1).identical
        True
    """
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 <= seconds <= 3600:
        raise InputError(f"seconds is {seconds!r}, but must be a number from 0 to 3,600.")
    check_number("repeats", repeats, 1, MAX_REPEATS, whole=True)
    if overrides and scenario is None:
        raise InputError(f"{next(iter(overrides))} is set, but the fixed workloads cannot be changed. Name a scenario.")
    own = None if scenario is None else load_and_check(scenario, overrides).to_dict()
    choice = Choice(
        seconds,
        int(repeats),
        checked_counts("people", people, MAX_PEOPLE),
        checked_counts("villages", villages, MAX_VILLAGES),
        own,
    )
    on_gpu, counts = choose_backend(backend).name == "cuda", checked_counts("threads", threads, MAX_THREADS)
    counts = counts if isinstance(threads, Iterable) else [1, *(counts or [usable_cores()])]
    devices, rows = {}, []
    for target in devices_to_time(counts, on_gpu):
        log.info("Running on %s ...", target.name)
        device, *found = target.timed("gpuoncho.benchmarking.timing", choice)
        device["skipped"] = [row["skipped"] for row in found if "skipped" in row]
        devices[target.name] = (
            {"backend": target.backend} | device | ({"compile_seconds": None} if device["emulated"] else {})
        )
        rows += [{"device": target.name} | row for row in found if "skipped" not in row]
    if not rows:
        raise InputError(
            f"Nothing could be timed: {device['skipped'][0] if device['skipped'] else 'no size fits in memory.'}"
        )
    about = {"machine": describe_machine(on_gpu), "scenario": own}
    return Benchmark(devices, rows, None if on_gpu else why_no_gpu() or "the backend is cpu.", about)
