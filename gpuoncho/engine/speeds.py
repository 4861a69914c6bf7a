"""Whether the CPU or the GPUs would finish a job sooner, from their speeds as measured in this process."""

from typing import NamedTuple

from gpuoncho.engine.backend import Backend, Work

# Before a GPU is in use nothing has been measured, and starting one takes time of its own: its context, its kernels
# and its trial. So it is started only for work that would keep the CPU longer, at this speed for a core.
USUAL_PERSON_MONTHS_A_SECOND, SECONDS_TO_START_A_GPU = 12 * 7e6, 2.0


class Speed(NamedTuple):
    """Of one CPU core or one GPU."""

    fixed_seconds: float  # to lay out a batch and fetch its sums
    one_tile: float  # person-months a second
    when_full: float

    def seconds_for(self, work: Work, devices: int) -> float:
        return self.fixed_seconds + work.person_months / min(work.tiles * self.one_tile, devices * self.when_full)


measured: dict[str, Speed] = {}  # by hardware, once a GPU has passed its trial


def cpu_is_quicker(work: Work, gpus: Backend, cpu: Backend) -> bool:
    if gpus.hardware not in measured:
        usual = Speed(0, USUAL_PERSON_MONTHS_A_SECOND, USUAL_PERSON_MONTHS_A_SECOND)
        return usual.seconds_for(work, cpu.threads) < SECONDS_TO_START_A_GPU
    on_cpu, on_gpus = (measured[backend.hardware].seconds_for(work, backend.threads) for backend in (cpu, gpus))
    return on_cpu <= on_gpus
