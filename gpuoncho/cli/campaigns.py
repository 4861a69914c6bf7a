"""The commands for many runs, and for WHO's endgame files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import say

IF_STOPPED = "Finished work is kept, and the same command resumes from there."


def campaign(
    plan: Annotated[
        str,
        Argument(
            metavar="PLAN",
            help="The plan: a TOML file, or the name of a built-in plan (coverage-sweep, districts, programme or "
            "what-matters).",
        ),
    ],
    output: Annotated[
        str | None,
        options.output(
            "DIR", "Write the campaign to this folder. The default is the plan's name, in the current folder."
        ),
    ] = None,
    shard: Annotated[
        str | None,
        Option(
            "--shard",
            metavar="K/N",
            help="Run only the Kth of N shards of the plan, as one job of a job array. When all have ended, repeat "
            "the command without --shard to write the summaries.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            "--workers",
            metavar="N",
            help="The number of worker processes to start; 0 runs everything in this process. The default is two per "
            "GPU, or else one per core, or none if Dask is not installed.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(
            "--scheduler",
            metavar="ADDRESS",
            help="Run on an existing Dask cluster, given its scheduler's address or a scheduler file ending in .json.",
        ),
    ] = None,
    wait_minutes: Annotated[
        float | None,
        Option(
            "--wait-minutes",
            metavar="N",
            help="Give up if the cluster has no usable worker for this many minutes. The default is to wait "
            "indefinitely.",
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        Option("--dry-run", help="Check every run and estimate the time, memory and disk needed, without simulating."),
    ] = False,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Discard the campaign that is already in the folder, and start again.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Run many scenarios, on this machine or a cluster.

    A plan varies one base scenario over a parameter sweep, a sample of parameters or a table of districts. The
    results and their CSV summaries go in a folder, by default named after the plan. Repeat the command to resume an
    interrupted campaign, or to run only what you have since added to the plan.

    \b
    Example:
      gpuoncho campaign coverage-sweep -o sweep
    """
    folder, overrides = Path(plan).stem if output is None else output, options.overrides(settings)
    if dry_run:
        print(
            gpuoncho.estimate_campaign(
                plan, None if overwrite else folder, overrides, cores=threads or workers, shard=shard
            )
        )
        return
    done = gpuoncho.campaign(
        plan,
        folder,
        overrides,
        shard=shard,
        workers=workers,
        scheduler=scheduler,
        wait_minutes=wait_minutes,
        backend=backend,
        threads=threads,
        overwrite=overwrite,
        progress=not quiet,
    )
    if not quiet and shard:
        from gpuoncho.campaigns.campaign import folder_of
        from gpuoncho.campaigns.claim import missing_shares

        others = missing_shares(folder_of(done)) or "So are the other shards."
        say(
            f"Shard {shard} is done. {others} Repeat the command without --shard to run anything that is left "
            "and write the summaries."
        )
    elif not quiet:
        say(f"{folder} has all {len(done):,} runs, and their summaries as CSV. Next: gpuoncho report {folder}")


def import_endgame(
    file: Annotated[
        str,
        Argument(metavar="FILE.json", help="The endgame scenario to convert: a JSON file written for EPIONCHO-IBM."),
    ],
    output: Annotated[
        str,
        options.output("FILE", "Write the scenario to this TOML file. The default is standard output."),
    ] = "-",
    overwrite: options.Overwrite = False,
) -> None:
    """Convert an EPIONCHO-IBM endgame scenario to TOML.

    Prints the equivalent gpuoncho scenario, which uses the epioncho preset. Any setting that cannot be converted is
    named in a warning and in a comment at the top.

    \b
    Example:
      gpuoncho import-endgame scenario.json -o scenario.toml
    """
    from gpuoncho.formats.endings import TOML, check_ending
    from gpuoncho.formats.safe_writing import writing
    from gpuoncho.scenario.endgame_import import endgame_as_toml

    check_ending(output, TOML)
    with writing(output, overwrite) as written:
        written.write(endgame_as_toml(file).encode())
