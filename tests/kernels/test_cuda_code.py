"""What can be shown of the CUDA kernels with the compiler alone. It tests whichever toolkit is installed."""

import importlib.util
import re
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from helpers import scenario

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("numba_cuda"), reason="numba-cuda is not installed"),
]
# The oldest that either toolkit serves, one that both do, the first with code of its own, and the newer compiler's.
COMPUTE_CAPABILITIES = [(7, 0), (7, 5), (9, 0), (12, 0)]
# Only a product with no rounding mode of its own can be fused.
INEXACT = re.compile(r"f64|approx|ftz|fma|mad.*f32|^(mul|div\.full)\.f32")


def arguments_by_kernel():
    from gpuoncho.engine.batch import Batch
    from gpuoncho.engine.cpu import CpuBackend
    from gpuoncho.simulation.models import replicates
    from gpuoncho_kernels import copies, entry, exposure_bands, groups
    from gpuoncho_kernels.biology.life_histories import Histories
    from gpuoncho_kernels.moves import Moves, move_people
    from gpuoncho_kernels.state import Launch

    with mock.patch.object(CpuBackend, "compile"):
        batch = Batch(replicates(scenario()), CpuBackend()).arrays
    words, table, sums, listed = batch.people, batch.curves, batch.people.astype(np.int64), batch.exchange
    histories = Histories(np.uint64(1), table[0], table, table[None], words, words, sums)
    bands = exposure_bands.Bands(batch.individuals, table, listed, True, 1, 2, *table[:4], sums)
    return {
        groups.advance_groups: (batch, Launch(0, 0, 0)),
        move_people: (batch, Moves(*[words[0, 0]] * 3, *[words[0]] * 5), 0, 0, 0),
        copies.gather_rows: (words, words, listed, 0, 0, 0),
        copies.collect_sums: (sums, listed, listed, words, batch.groups, 0, 0),
        copies.copy_picks: (listed > 0, table[None], batch.groups, 0, 0),
        exposure_bands.sum_by_band: (bands, 0, 0),
        entry.live_on_cuda: (histories, 0, 0),
    }


@pytest.fixture(scope="module")
def libraries():
    """Each kernel's code as a launch would have it just before linking, made with a stand-in for the device."""
    from numba import cuda

    from gpuoncho_kernels import entry
    from gpuoncho_kernels.machine import cuda_lanes  # noqa: F401

    device, found = SimpleNamespace(compute_capability=(7, 5)), {}
    with ExitStack() as stack:
        stack.enter_context(mock.patch("numba.cuda.dispatcher.get_current_device", lambda: device))
        stack.enter_context(
            mock.patch("numba.cuda.codegen.devices.get_context", lambda: SimpleNamespace(device=device))
        )
        stack.enter_context(mock.patch("numba.cuda.dispatcher._Kernel.bind"))
        for function, arguments in arguments_by_kernel().items():
            kernel = cuda.jit(function, **entry.CUDA_OPTIONS)
            found[function.__name__] = kernel.compile(tuple(map(kernel.typeof_pyval, arguments))).library
    return found


@pytest.mark.parametrize("capability", COMPUTE_CAPABILITIES, ids=str)
def test_kernels_link_and_hold_no_instruction_that_could_round_differently(libraries, capability):
    from numba.cuda.cudadrv import nvrtc

    if capability not in nvrtc.get_supported_ccs():
        pytest.skip("this toolkit does not serve it")
    target = (*capability, "a" if capability >= (9, 0) else "")  # as numba-cuda asks for at a launch
    for name, library in libraries.items():
        assert bytes(library.get_cubin(target).code).startswith(b"\x7fELF")
        instructions = set(re.findall(r"^\s*(?:@\S+ )?([a-z][\w.]+)\s", library.get_asm_str(target), re.MULTILINE))
        assert sorted(filter(INEXACT.search, instructions)) == [], name
        if name == "advance_groups":
            assert {"mul.rn.f32", "div.rn.f32", "sqrt.rn.f32"} <= instructions
            assert ("redux.sync.add.s32" in instructions) == (capability >= (8, 0))


@pytest.mark.parametrize("capability", COMPUTE_CAPABILITIES, ids=str)
def test_the_main_kernel_keeps_to_its_registers_and_shared_memory(libraries, capability):
    from numba.cuda.cudadrv import nvrtc

    from gpuoncho_kernels.entry import cuda_block

    if capability not in nvrtc.get_supported_ccs():
        pytest.skip("this toolkit does not serve it")
    ptx = libraries["advance_groups"].get_asm_str((*capability, "a" if capability >= (9, 0) else ""))
    [lanes], [blocks] = (re.findall(rf"\.{bound} (\d+)", ptx) for bound in ("maxntid", "minnctapersm"))
    assert 65_536 // (int(lanes) * int(blocks)) == 64, "registers"
    own_bytes = sum(-(-int(size) // 16) * 16 for size in re.findall(r"\.shared .*\[(\d+)\];", ptx))
    assert 0 < own_bytes <= 48 * 1024 - cuda_block(1, 10_000, 1, 64 * 1024)[1]
    assert ".local" not in ptx, "what is in hand stays in registers"


@pytest.mark.parametrize(
    ("villages", "people", "shared_kib", "lanes"),
    [
        (4224, 440, 228, 128),  # an H200, for which 128 was measured to be best
        (4224, 1000, 228, 256),
        (4224, 440, 100, 256),
        (4224, 1000, 100, 512),
        (4224, 100, 228, 64),
        (264, 440, 228, 448),
        (1, 20, 228, 32),
    ],
)
def test_blocks_widen_until_they_fill_a_multiprocessor(villages, people, shared_kib, lanes):
    from gpuoncho_kernels.entry import cuda_block

    assert cuda_block(villages, people, 132, shared_kib * 1024)[0] == lanes
