"""The commands that look at this machine."""

from typing import Annotated

from typer import Argument, Exit, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import FAILED, say
from gpuoncho.cli.output_files import OutputFiles
from gpuoncho.errors import InputError, warn

DOCTORS_FILE = "gpuoncho-doctor.txt"


def _numbers(option: str, text: str | None) -> int | list[int] | None:
    try:
        return None if text is None else [int(each) for each in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}, but must be a whole number, or several as in 1,2,4.") from None


def _finish(outputs: OutputFiles, timings: object, passed: bool, quiet: bool) -> None:
    outputs.write(timings, None if quiet and passed else timings)
    if not passed:
        raise Exit(FAILED)


def bench(
    scenario: Annotated[
        str | None,
        Argument(
            metavar="[SCENARIO]",
            help="A scenario to time instead of the standard workloads: a TOML file or the name of a built-in "
            "scenario.",
        ),
    ] = None,
    settings: options.Settings = None,
    jobs: Annotated[
        bool,
        Option(
            "--jobs",
            help="Time whole jobs, such as a run, a fit or a campaign, from start to finish, instead of the standard "
            "workloads. Their large sizes take tens of minutes on a few cores.",
        ),
    ] = False,
    job_names: Annotated[
        list[str] | None,
        Option(
            "--job",
            metavar="NAME",
            help="Time only this whole job, such as run, run-many, forecast, fit-lifespan or campaign. It can be "
            "repeated.",
        ),
    ] = None,
    size: Annotated[
        str | None, Option("--size", metavar="small|large", help="Time whole jobs at only this size.")
    ] = None,
    preset: Annotated[
        str | None, Option("--preset", metavar="onchosim|epioncho", help="Time whole jobs under only this preset.")
    ] = None,
    people: Annotated[
        str | None,
        Option(
            "--people",
            metavar="N,N",
            help="Time villages of these sizes instead of the standard workloads: numbers of people, separated by "
            "commas.",
        ),
    ] = None,
    villages: Annotated[
        str | None,
        Option(
            "--villages",
            metavar="N,N",
            help="Time these numbers of villages (replicates), separated by commas. The default is the scenario's "
            "number; with no scenario, it grows until a run takes --seconds.",
        ),
    ] = None,
    repeats: Annotated[
        int | None,
        Option(
            "--repeats",
            metavar="N",
            help="The number of times to repeat each timing. The default is 3, or 1 for whole jobs.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            "--seconds",
            metavar="S",
            help="Keep enlarging each workload while one run takes less than this many seconds. The default is 3.",
        ),
    ] = None,
    json: options.Json = None,
    csv: options.Csv = None,
    plot: Annotated[
        str | None,
        Option("--plot", metavar="FILE", help="Plot speed against workload size to this .png, .svg or .pdf file."),
    ] = None,
    backend: Annotated[
        options.BackendName,
        Option(
            "--backend",
            metavar="auto|cpu|cuda",
            help="The devices to time. The default, auto, times the CPU and any GPUs; cpu leaves out the GPUs; cuda "
            "fails if there is no GPU.",
            show_default=False,
        ),
    ] = "auto",
    threads: Annotated[
        str | None,
        Option(
            "--threads",
            metavar="N,N",
            help="The numbers of CPU threads to time, separated by commas. The default is one thread and all cores, "
            "or all cores for whole jobs.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Measure the speed of the CPU and each GPU.

    Times four standard workloads, or your own scenario, on one core, on all cores and on each GPU. It writes
    bench.json and bench.png unless --json, --csv or --plot is given. The exit status is 1 if the devices' results
    differ.

    With --jobs, or with --job, --size or --preset, it times whole jobs instead, and by default writes bench-jobs.json.
    The exit status is then also 1 if a job fails.

    \b
    Example:
      gpuoncho bench --seconds 1
      gpuoncho bench --jobs --size small
    """
    if jobs or job_names or size is not None or preset is not None:
        of_workloads = {"SCENARIO": scenario, "--set": settings or None, "--people": people, "--villages": villages}
        for option, value in (of_workloads | {"--seconds": seconds, "--plot": plot}).items():
            if value is not None:
                raise InputError(f"{option} is given, but does not apply to whole jobs (--jobs). Leave it out.")
        outputs = OutputFiles([], overwrite, json="bench-jobs.json" if json is None and csv is None else json, csv=csv)
        timings = gpuoncho.bench_jobs(
            job_names,
            sizes=size,
            presets=preset,
            repeats=1 if repeats is None else repeats,
            backend=backend,
            threads=_numbers("--threads", threads),
        )
        _finish(outputs, timings, timings.identical and timings.complete, quiet)
        return
    if json is None and csv is None and plot is None:
        json, plot = "bench.json", "bench.png"
    outputs = OutputFiles([scenario or ""], overwrite, json=json, csv=csv, plot=plot)
    found = gpuoncho.bench(
        3 if seconds is None else seconds,
        scenario=scenario,
        overrides=options.overrides(settings) or None,
        people=_numbers("--people", people),
        villages=_numbers("--villages", villages),
        repeats=3 if repeats is None else repeats,
        backend=backend,
        threads=_numbers("--threads", threads),
    )
    _finish(outputs, found, found.identical, quiet)


def doctor(
    output: Annotated[
        str,
        options.output(
            "FILE",
            "Write the findings to this text file. The default is gpuoncho-doctor.txt. An earlier report from "
            "`doctor` is replaced without --overwrite.",
        ),
    ] = DOCTORS_FILE,
    overwrite: options.Overwrite = False,
) -> None:
    """Check that the installation gives correct results.

    Runs short simulations on the CPU and on each GPU, and compares them with the results that this release should
    give. It prints its findings and writes them, with details of the machine, to gpuoncho-doctor.txt, which you can
    attach to a bug report. The exit status is 1 if a check fails.

    \b
    Example:
      gpuoncho doctor
    """
    from gpuoncho.benchmarking.bug_report import TITLE, as_lines, bug_report
    from gpuoncho.benchmarking.doctor import examine
    from gpuoncho.formats.safe_writing import STANDARD_OUTPUT, check_writable, is_stream, writing
    from gpuoncho.formats.text_files import exists, expanded_path, starts_with

    path = expanded_path(output)
    overwrite |= not is_stream(output) and exists(path) and path.is_file() and starts_with(path, TITLE.encode())
    if output != DOCTORS_FILE:
        check_writable(output, overwrite)
    findings, said = examine()
    try:
        with writing(output, overwrite) as file:
            file.write(bug_report(findings, said).encode(errors="replace"))
    except InputError as error:  # the findings are worth having in a folder that cannot be written, too
        warn(f"{error} Use -o to name another file.")
    else:
        say(f"Wrote {output}, which you can attach to a bug report.")
    if output not in STANDARD_OUTPUT:
        print(as_lines(findings))
    if any(finding.verdict == "failed" for finding in findings):
        raise Exit(FAILED)
