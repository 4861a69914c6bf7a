import io
import os
import signal
import subprocess
import sys
import time

import h5py
import pandas as pd
import pytest
import typer
from helpers import SMALL_TOML

import gpuoncho
from gpuoncho.cli.main import app
from gpuoncho.engine.gpu_checks import why_no_gpu

PROGRAM = [sys.executable, "-m", "gpuoncho"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals, limits or terminals")


@pytest.fixture(autouse=True)
def village(folder):
    (folder / "village.toml").write_text(SMALL_TOML)


def files_in(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != "village.toml")


def test_run_prints_a_table_and_names_its_file_after_the_scenarios(cli, folder):
    result = cli("run", "village.toml", "--set", "name=../../title", "--backend", "cpu")
    assert result.exit_code == 0
    assert files_in(folder) == ["village.h5"]
    assert "the CPU" in result.stderr
    last = gpuoncho.read("village.h5").summary().iloc[-1]
    cells = result.stdout.strip().splitlines()[-1].split()
    assert (cells[0], cells[1], cells[5]) == ("2004", f"{last.mf_prevalence:.1%}", f"{last.cmfl:.1f}")


def test_export_gives_runs_csv_and_a_dash_has_standard_output_to_itself(cli, folder):
    ran = cli("run", "village.toml", "-o", "a.h5", "--csv", "-", "--plot", "a.png")
    assert ran.stdout == cli("export", "a.h5", "--csv", "-").stdout
    assert len(pd.read_csv(io.StringIO(ran.stdout))) == 3 * 5
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
    (folder / "piped.h5").write_bytes(cli("run", "a.h5", "-o", "-").stdout_bytes)
    assert cli("export", "piped.h5", "--csv", "-").stdout == ran.stdout


def test_with_a_csv_alone_there_is_no_results_file_and_quiet_is_silent(cli, folder):
    result = cli("run", "village.toml", "--csv", "people.csv", "--table", "individuals", "--quiet")
    assert (result.exit_code, result.output, files_in(folder)) == (0, "", ["people.csv"])
    assert len(pd.read_csv("people.csv")) == 3 * 5 * 60


def test_init_copies_a_listed_scenario_that_check_accepts(cli):
    assert [line.split()[0] for line in cli("scenarios").stdout.splitlines()] == list(gpuoncho.scenarios())
    assert cli("init", "folonzo").exit_code == 0
    assert gpuoncho.load("folonzo.toml") == gpuoncho.load("folonzo")
    assert "is valid" in cli("check", "folonzo.toml").stdout
    assert cli("check", "folonzo.toml", "--resolved").stdout == gpuoncho.load("folonzo").to_toml()
    assert cli("init", "folonzo").exit_code == 2


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("run missing.toml", "missing.toml: there is no such file"),
        ("run folonso", "nearest built-in one is folonzo"),
        ("run .", "cannot be read"),
        ("run village.toml -o nowhere/a.h5", "no folder nowhere"),
        ("run village.toml -o village.toml/a.h5", "cannot be written"),
        pytest.param("run village.toml -o " + "a" * 300, "cannot be written", id="a name too long"),
        ("run village.toml -o .", "is a folder"),
        ("run village.toml -o table.csv", "but would hold HDF5"),
        ("run village.toml --csv village.toml --overwrite", "both the input and --csv"),
        ("run village.toml -o a --csv a", "both -o and --csv"),
        ("run village.toml -o - --csv -", "both -o and --csv"),
        ("run village.toml --plot a.doc", ".png, .svg, .pdf"),
        ("run village.toml --table age", "no --csv"),
        ("run village.toml --csv a.csv --table ages", "one of: surveys, age"),
        ("run village.toml --set run.seed", "KEY=VALUE"),
        ("run village.toml --backend gpu", "auto, cpu, cuda"),
        ("run village.toml --threads 0", "threads is 0"),
        ("run village.toml --batch-size 0", "batch_size is 0"),
        ("export village.toml --csv a.csv", "not a results file"),
        ("export missing.h5 --csv a.csv", "missing.h5: cannot be read"),
        ("export missing.h5", "Add --csv"),
        ("init nowhere", "folonzo, ghana-north"),
    ],
)
def test_bad_input_is_one_message_and_status_2_before_any_work(arguments, phrase, cli, folder, no_simulation):
    result = cli(*arguments.split())
    assert result.exit_code == 2
    [message] = result.stderr.splitlines()
    assert phrase in message
    assert (files_in(folder), (folder / "village.toml").read_text()) == ([], SMALL_TOML)


@pytest.mark.skipif(why_no_gpu() is None, reason="there is a CUDA device")
def test_cuda_without_a_device_is_an_error_that_says_what_is_needed(cli):
    result = cli("run", "village.toml", "--backend", "cuda")
    assert result.exit_code == 2
    assert "NVIDIA GPU" in result.stderr or "cuda12" in result.stderr


def test_an_existing_result_is_replaced_only_with_overwrite(cli, folder):
    (folder / "village.h5").write_text("earlier results")
    refused = cli("run", "village.toml")
    assert (refused.exit_code, (folder / "village.h5").read_text()) == (2, "earlier results")
    assert "--overwrite" in refused.stderr
    assert cli("run", "village.toml", "--overwrite").exit_code == 0
    assert gpuoncho.read("village.h5").scenario.population.people == 60


def test_a_failed_run_is_status_1_with_no_traceback_and_harms_nothing(cli, folder, monkeypatch):
    (folder / "village.h5").write_text("earlier results")
    monkeypatch.setattr("gpuoncho.simulation.driver.to_records", lambda *_: 1 / 0)
    result = cli("run", "village.toml", "--overwrite")
    assert (result.exit_code, type(result.exception)) == (1, SystemExit)
    assert "--debug" in result.stderr
    assert (files_in(folder), (folder / "village.h5").read_text()) == (["village.h5"], "earlier results")
    for arguments in (("--debug", "run"), ("run", "--debug")):
        assert isinstance(cli(*arguments, "village.toml", "--overwrite").exception, ZeroDivisionError)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interrupted_run_leaves_what_was_there_and_no_draft(name, folder):
    (folder / "village.h5").write_text("earlier results")
    arguments = [
        "run",
        "village.toml",
        "--overwrite",
        "--set",
        "run.replicates=100000",
        "--set",
        "population.people=9999",
    ]
    with subprocess.Popen(
        [*PROGRAM, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(getattr(signal, name), signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        try:
            assert process.stderr.readline().startswith("Running")
            while process.poll() is None and len(files_in(folder)) < 2:
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(getattr(signal, name))
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + getattr(signal, name)
    assert "Traceback" not in message
    assert files_in(folder) == ["village.h5"] + ["village.h5.unfinished"] * ("The same command" in message)
    assert (folder / "village.h5").read_text() == "earlier results"


@posix_only
@pytest.mark.parametrize("max_bytes", [1000, 3000, 30_000])
def test_a_full_disk_leaves_no_file(max_bytes, folder):
    import resource

    gpuoncho.run("village.toml", "cpu")  # so that the child need not write to the compile cache
    done = subprocess.run(
        [*PROGRAM, "run", "village.toml", "--quiet", "--backend", "cpu", "--set", "run.replicates=300"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes)),
    )
    [message] = done.stderr.splitlines()
    assert "village.h5: could not be written" in message
    assert files_in(folder) == []
    if done.returncode == -signal.SIGSEGV and h5py.version.hdf5_version_tuple < (1, 14, 4):
        pytest.xfail("an HDF5 this old crashes in its own exit handler after a failed write")
    assert done.returncode == 1


@posix_only
def test_a_terminal_gets_a_progress_bar():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*PROGRAM, "run", "village.toml"], stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    assert "Simulating 100%" in os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)


def test_help_imports_nothing_slow():
    done = subprocess.run([sys.executable, "-X", "importtime", *PROGRAM[1:], "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "pandas", "scipy", "h5py", "matplotlib"}


def test_every_command_has_a_short_summary_an_example_and_help_for_each_option():
    pending = [typer.main.get_command(app)]
    for command in pending:
        pending += getattr(command, "commands", {}).values()
        assert "\b\nExample:\n" in command.help, command.name
        assert all(each.help.endswith(".") for each in command.params), command.name
    assert [each.name for each in pending[1:] if each.get_short_help_str(58).endswith("...")] == []
