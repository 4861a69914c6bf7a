"""Checks an installation: what is there, and whether each back end gets the results that it should."""

import json
import platform
import subprocess
import sys
from typing import Literal, NamedTuple

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.cpu import CpuBackend
from gpuoncho.engine.gpu_checks import has_driver, on_one_line, why_no_gpu
from gpuoncho.results.provenance import versions
from gpuoncho.simulation import trials

GPU_PROGRAM = ("-P", "-X", "faulthandler", "-m", "gpuoncho.benchmarking.gpu_doctor")
GPU_SECONDS = 1800


class Finding(NamedTuple):
    subject: str
    verdict: Literal["ok", "skipped", "failed"]
    detail: str


def doctor() -> list[Finding]:
    """Checks the installation by running three small scenarios on each back end.

    One CPU thread, two threads and any GPU must give bit-for-bit identical results, which must also match reference
    results stored in this release.

    Returns:
        A list of findings, each with a `subject`, a `verdict` (`ok`, `skipped` or `failed`) and a `detail`.

    Example:
        >>> [finding.subject for finding in gpuoncho.doctor() if finding.verdict == "failed"]
        []
    """
    return examine()[0]


def examine() -> tuple[list[Finding], str]:
    """The findings, and what the GPU check wrote to standard error."""
    installed = ", ".join(f"{name} {version}" for name, version in versions("cpu").items())
    findings = [Finding("Installed", "ok", f"{installed}, on {platform.system()} {platform.machine()}")]
    cpu, expected = CpuBackend(), list(trials.SHIPPED_DIGESTS)
    try:
        own = digests(CpuBackend(1))
        threaded = digests(CpuBackend(2))
    except Exception as error:  # whatever a compiler raises is the finding
        findings.append(Finding("CPU", "failed", f"{cpu.hardware} could not run: {on_one_line(error)}"))
        own = expected
    else:
        what = f"{cpu.hardware}, with {cpu.threads} usable cores: a run on two threads"
        findings.append(compared("CPU", what, threaded, own, "one CPU thread"))
        findings.append(compared("Digest", "the CPU", own, expected, "this release's reference results"))
    on_gpu, said = _on_gpu(own)
    return findings + on_gpu, said


def digests(backend: Backend) -> list[str]:
    return [trials.digest_of(trial, backend) for trial in trials.TRIALS]


def compared(subject: str, what: str, found: list[str], expected: list[str], other: str) -> Finding:
    if found == expected:
        return Finding(subject, "ok", f"{what} matches {other} bit for bit")
    both = f"{' '.join(found)}, not {' '.join(expected)}"
    return Finding(subject, "failed", f"{what} differs from {other} (checksums {both}); do not trust its results")


def _on_gpu(expected: list[str]) -> tuple[list[Finding], str]:
    """In a process of its own, so that a driver that crashes or hangs is a finding too."""
    no_cupy = Finding("CuPy", "skipped", "it needs a CUDA device that works")
    if not has_driver():
        return [Finding("CUDA", "skipped", why_no_gpu() or ""), no_cupy], ""
    try:
        command = [sys.executable, *GPU_PROGRAM, *expected]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=GPU_SECONDS)
    except subprocess.TimeoutExpired:
        return [Finding("CUDA", "failed", f"the GPU check did not finish in {GPU_SECONDS // 60} minutes"), no_cupy], ""
    found = [Finding(*json.loads(line)) for line in done.stdout.splitlines() if line.startswith('["')]
    for subject in ("CUDA", "CuPy")[len(found) :][:1]:
        found.append(Finding(subject, "failed", f"the process that tested it ended with status {done.returncode}"))
    return [*found, no_cupy][:2], done.stderr
