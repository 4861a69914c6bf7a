"""Times whole jobs on every device, and compares them."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from gpuoncho.benchmarking.bench import MAX_REPEATS, Counts
from gpuoncho.benchmarking.devices import checked_counts, devices_to_time
from gpuoncho.benchmarking.jobs import JOBS, OWN_MODEL, PRESETS, SIZES, WARM_UP
from gpuoncho.benchmarking.machine import describe_machine
from gpuoncho.engine.backend import BackendName
from gpuoncho.engine.backend_choice import MAX_THREADS, choose_backend
from gpuoncho.engine.gpu_checks import why_no_gpu
from gpuoncho.errors import check_choice, check_number, log
from gpuoncho.formats.csv_and_json import write_csv, write_json
from gpuoncho.formats.notebook import Shown
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_table import text_table
from gpuoncho.results import timings
from gpuoncho.results.provenance import versions
from gpuoncho.results.timings import Entry
from gpuoncho_kernels import ENGINE_VERSION

FORMAT_VERSION = 1
COLUMNS = (
    *("job", "preset", "size", "count", "unit", "device"),
    *("seconds", "slowest_seconds", "share_outside_kernels", "gain", "digest", "error"),
)
Names = str | Sequence[str] | None


def _work_of(row: Entry) -> tuple[str, str, str]:
    return row["job"], row["preset"], row["size"]


def _in_words(row: Entry) -> str:
    return ", ".join(filter(None, _work_of(row)))


class JobTimings(Shown):
    """The timings from `gpuoncho.bench_jobs`. Printing it gives them as a table."""

    def __init__(self, devices: dict[str, Entry], rows: list[Entry], about: Entry) -> None:
        self._about = about | {"devices": devices}
        self._rows_by_work: dict[tuple[str, str, str], list[Entry]] = {}
        for row in rows:
            self._rows_by_work.setdefault(_work_of(row), []).append(dict.fromkeys(COLUMNS) | row)
        all_cores, gpus = timings.all_cores(self._about), timings.real_gpus(self._about)
        for same_work in self._rows_by_work.values():
            seconds = {row["device"]: row["seconds"] for row in same_work}
            for row in same_work:
                if row["device"] in gpus and row["seconds"] and seconds.get(all_cores):
                    row["gain"] = seconds[all_cores] / row["seconds"]
        self._rows = [row for same_work in self._rows_by_work.values() for row in same_work]

    def _facts(self) -> dict[str, object]:
        return {"devices": ", ".join(self._about["devices"]), "timings": len(self._rows), "identical": self.identical}

    def _details(self) -> str:
        return str(self)

    def _verdict(self, row: Entry) -> str:
        digests = [other["digest"] for other in self._rows_by_work[_work_of(row)] if other["digest"]]
        if row["error"]:
            return "FAILED"
        return "DIFFERS" if len(set(digests)) > 1 else "same" if len(digests) > 1 else "not compared"

    @property
    def identical(self) -> bool:
        """Whether the devices' answers are identical, for every job that more than one device finished."""
        return all(self._verdict(row) != "DIFFERS" for row in self._rows)

    @property
    def complete(self) -> bool:
        """Whether every job finished on every device that it was given to."""
        return not any(row["error"] for row in self._rows)

    def _notes(self) -> Iterator[str]:
        for name, device in self._about["devices"].items():
            untimed = " is emulated, so its warm-ups' answers were checked, and nothing was timed"
            yield f"{name}: {device['hardware']}{untimed if device['emulated'] else ''}."
        yield from (f"{row['device']} failed at {_in_words(row)}: {row['error']}" for row in self._rows if row["error"])
        if self._about["no_gpu"]:
            yield f"No GPU was timed: {self._about['no_gpu']}"
        if not self.identical:
            yield "THE DEVICES' RESULTS DIFFER. Do not trust this installation; run `gpuoncho doctor`."

    def __str__(self) -> str:
        lines = [["Job", "Preset", "Size", "Device", "Seconds", "Outside kernels", "Gain", "Result"]]
        forms = {"seconds": ".2f", "share_outside_kernels": ".1%", "gain": ".1f"}
        for row in self._rows:
            figures = ["-" if row[name] is None else format(row[name], form) for name, form in forms.items()]
            size = f"{row['unit']}: {row['count']:,}"
            lines.append([row["job"], row["preset"] or "-", size, row["device"], *figures, self._verdict(row)])
        heading = (
            "Seconds is from start to finish, without importing or compiling. Outside kernels is the share of it in\n"
            "which no kernel was running. Gain is a GPU's speed as a multiple of that of all the CPU's cores.\n"
            "Result says whether the devices' answers are identical."
        )
        return "\n".join([heading, "", text_table(lines, left=(0, 1, 2, 3, 7)), "", *self._notes()])

    def to_dict(self) -> dict[str, Any]:
        """Returns the timings as a dictionary.

        `machine`, `devices` and `versions` say what was timed. `runs` has a row for each timing, with these keys, whose
        values are `None` where nothing was measured:

        - `job`, `preset`, `size` and `device`; and the size as a `count` of its `unit`.
        - `seconds` and `slowest_seconds`: the times of the fastest and the slowest repeat.
        - `share_outside_kernels`: the share of `seconds` in which no kernel was running.
        - `gain`: a GPU's speed, as a multiple of that of all the CPU's cores.
        - `digest`: a hash of the job's answer; or `error`, the reason why it did not finish.
        """
        kind = {"kind": timings.JOBS_KIND, "format_version": FORMAT_VERSION}
        return kind | self._about | {"identical": self.identical, "runs": self._rows}

    def to_csv(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes a CSV file with a row for each timing.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_csv(path, COLUMNS, ([row[name] for name in COLUMNS] for row in self._rows), overwrite)

    def to_json(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes the contents of `to_dict` as JSON.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_json(path, self.to_dict(), overwrite)


def _chosen(argument: str, given: Names, choices: Collection[str]) -> list[str]:
    """Checks the names given, and lists them in the order of the choices. None at all means every choice."""
    names = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    for name in names:
        check_choice(argument, name, choices)
    return [choice for choice in choices if choice in names or not names]


def bench_jobs(
    jobs: Names = None,
    *,
    sizes: Names = None,
    presets: Names = None,
    repeats: int = 1,
    backend: BackendName = "auto",
    threads: Counts = None,
) -> JobTimings:
    """Times whole jobs, such as a run or a campaign, on all cores and on each GPU, and compares their answers.

    Importing and compiling are left out of the times. `docs/guides/benchmark.md` describes the jobs and the output.

    Args:
        jobs: The name of a job, such as `run`, or a list of names. The default is every job.
        sizes: `small` or `large`. The default is both. The large sizes take tens of minutes on a few cores.
        presets: `onchosim` or `epioncho`. The default is both. A fit with its own paper's model is timed with either.
        repeats: The number of times that each timing is repeated, each with another seed.
        backend: `auto` times any GPUs as well as the CPU, `cpu` leaves them out, and `cuda` fails if there is none.
        threads: One or more numbers of CPU threads to time. All cores are timed by default, and whenever a GPU is.

    Returns:
        A `JobTimings`.

    Example:
        >>> gpuoncho.bench_jobs("simulation", sizes="small", presets="onchosim", backend="cpu").complete
        True
    """
    check_number("repeats", repeats, 1, MAX_REPEATS, whole=True)
    models = (OWN_MODEL, *_chosen("preset", presets, PRESETS))
    wanted = [(job, preset) for job in _chosen("job", jobs, JOBS) for preset in JOBS[job].presets if preset in models]
    request = {"jobs": wanted, "sizes": _chosen("size", sizes, SIZES), "repeats": int(repeats)}
    thread_counts, on_gpu = checked_counts("threads", threads, MAX_THREADS), choose_backend(backend).name == "cuda"
    devices, rows = {}, []
    for device in devices_to_time(thread_counts, on_gpu):
        log.info("Running on %s ...", device.name)
        lines = device.timed("gpuoncho.benchmarking.job_timing", request)
        devices[device.name] = {"backend": device.backend} | next(lines)
        for row in lines:
            rows.append(row | {"device": device.name})
            if "seconds" in row:
                log.info("  %s: %.2f s", _in_words(row), row["seconds"])
    # The warm-ups are all that an emulated GPU can be compared by.
    if not any(device["emulated"] for device in devices.values()):
        rows = [row for row in rows if row["size"] != WARM_UP or "error" in row]
    about = {"engine_version": ENGINE_VERSION, "versions": versions("cuda" if on_gpu else "cpu")}
    no_gpu = None if on_gpu else why_no_gpu() or "the backend is cpu."
    return JobTimings(devices, rows, about | {"machine": describe_machine(on_gpu), "no_gpu": no_gpu})
