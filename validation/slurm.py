"""Runs the manual's two Slurm scripts on a one-node Slurm of its own, and compares the results with one process's.

It needs Debian's slurm-wlm and munge, the cluster extra, and root. Everything listens on loopback alone.
The dask-jobqueue job is killed half way, and requeued; one job of the array is cancelled. Workers use whatever back end
the environment offers.
"""

import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

import gpuoncho

MANUAL = Path(__file__).resolve().parents[1] / "docs" / "guides" / "campaigns.md"
RUNS = 48
PLAN = f"""
scenario = "ivermectin-annual"
set = {{ "run.replicates" = {{replicates}}, "run.burn_in_years" = 50, "run.years" = 15, "population.people" = 300 }}
sweep."run.seed" = {list(range(RUNS))}
"""
SETTINGS = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
GresTypes=gpu
NodeName={host} NodeAddr=127.0.0.1 CPUs=9 RealMemory=64000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def said(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def wait_for(condition: Callable[[], object], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("".join(f"{log}:\n{log.read_text()[-2000:]}\n" for log in Path().glob("*.out")) + "It timed out.")
        time.sleep(0.1)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


@contextmanager
def running(*command: str) -> Iterator[None]:
    with Path(f"{command[0]}.out").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def one_node_slurm(folder: Path) -> Iterator[None]:
    host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
    (folder / "slurm.conf").write_text(SETTINGS.format(host=host, ports=ports, folder=folder))
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")  # stand-ins
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    (folder / "munge.key").chmod(0o600)
    os.environ |= {"SLURM_CONF": str(folder / "slurm.conf"), "DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    munge = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    with ExitStack() as stack:
        stack.enter_context(running("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *munge))
        wait_for((folder / "munge.socket").exists, 20)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(running(daemon, "-D"))
        wait_for(lambda: said("sinfo", "--noheader", "--format=%T") == "idle", 60)
        try:
            yield
        finally:
            said("scancel", "--partition=all")
            wait_for(lambda: not said("squeue", "--noheader"), 90)


def listening(folder: Path) -> set[str]:
    """The addresses of this trial's processes."""
    own = (each for each in psutil.process_iter(["environ", "net_connections"]) if each.info["environ"])
    own = (each for each in own if each.info["environ"].get("SLURM_CONF") == str(folder / "slurm.conf"))
    return {link.laddr.ip for each in own for link in each.info["net_connections"] or () if link.status == "LISTEN"}


def as_an_array(folder: Path) -> gpuoncho.Campaign:
    [script] = re.findall(r"```sh slurm\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    Path("array.sh").write_text(script.replace("-o results", "-o shares"))
    job = said("sbatch", "--parsable", "array.sh")
    said("scancel", f"{job}_7")
    wait_for(lambda: not said("squeue", "--noheader", "--job", job))
    print(f"The array left {RUNS - len(list(folder.glob('shares/parts/*.h5')))} runs to do.")
    return gpuoncho.campaign("plan.toml", "shares", workers=0, backend="cpu")


def main(replicates: str = "400") -> None:
    [script] = re.findall(r"```python slurm\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as name:
        os.chdir(folder := Path(name))
        Path("submit.py").write_text(script)
        Path("plan.toml").write_text(PLAN.replace("{replicates}", replicates))
        expected = gpuoncho.campaign("plan.toml", "alone", workers=0, backend="cpu").to_pandas("age-sex")
        with one_node_slurm(folder):
            in_shares = as_an_array(folder).to_pandas("age-sex")
            job = said("sbatch", "--parsable", "--requeue", "--time=4:00:00", "--wrap", "python submit.py")
            wait_for(lambda: len(list(folder.glob("results/parts/*.h5"))) >= 4)
            addresses, keys = listening(folder), len(list(folder.glob(".dask-jobqueue.worker.*")))
            said("scontrol", "requeue", job)
            wait_for(lambda: said("squeue", "--noheader", "--format=%T", "--job", job) == "PENDING")
            done = len(list(folder.glob("results/parts/*.h5")))
            wait_for(lambda: not said("squeue", "--noheader", "--job", job))
        found = gpuoncho.read("results")
        assert isinstance(found, gpuoncho.Campaign)
        is_same = found.complete and found.to_pandas("age-sex").equals(expected) and in_shares.equals(expected)
        print(f"{said('sinfo', '--version')}; {keys} files for TLS; listening on {', '.join(sorted(addresses))}")
        backends = dict(Counter(found.results(run).backend for run in range(RUNS)))
        print(f"Requeued with {done} of {RUNS} runs done. Runs by back end: {backends}. The same bits: {is_same}")
        sys.exit(not is_same)


if __name__ == "__main__":
    main(*sys.argv[1:])
