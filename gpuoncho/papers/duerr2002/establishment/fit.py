"""The fit of establishment, from the table to the result."""

import textwrap
from collections.abc import Sequence
from functools import partial

from gpuoncho.engine.backend import Backend, BackendName
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.errors import InputError, check_number, log
from gpuoncho.formats.input_tables.nodulectomies import NOT_OPERATED, Patients, read_nodulectomies
from gpuoncho.formats.table_reading.frames import TableInput, TableSource
from gpuoncho.formats.table_reading.skipped import Skipped, warn_of
from gpuoncho.formats.text_table import counted
from gpuoncho.inference.fit_result import Fit, RatioTest
from gpuoncho.inference.maximum_likelihood import holm, ratio_test
from gpuoncho.papers.duerr2002.establishment.histories import MAX_HISTORIES
from gpuoncho.papers.duerr2002.establishment.intervals import estimates
from gpuoncho.papers.duerr2002.establishment.likelihood import Simulator
from gpuoncho.papers.duerr2002.establishment.parameters import first_guess, hypotheses, sharing
from gpuoncho.papers.duerr2002.establishment.plots import Curve, draw_fit
from gpuoncho.papers.duerr2002.establishment.search import MIN_HISTORIES, Found, Surface, search
from gpuoncho.progress import progress_bar
from gpuoncho.scenario.shipped import find_data
from gpuoncho.simulation.fallback import with_fallback
from gpuoncho_kernels.biology.life_histories import BURDENS

LEVEL = 0.05
NOISE_IN_LOG_LIKELIHOOD = 1.0  # a simpler model that wins by more shows that the full one's search fell short
NOTABLE_SHARE = 0.001


def fit_establishment(
    data: TableInput,
    *,
    correction: bool = True,
    tests: bool = True,
    histories: int = 300_000,
    seed: int = 1,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Estimates how a person's burden of female worms changes the rate at which more establish (Duerr 2002, part B2).

    The data are the worms found at nodulectomy. In the model, a person with w live females gains a negative binomial
    number of females in a year, with shape k and mean (λmin + λmax s w) / (1 + s w). Each worm has a Weibull lifespan,
    with mean 10 years and shape 3.76.

    The estimates, with 95% profile-likelihood intervals, are:

    - `lambda_min` and `lambda_max` for each strain, as in `lambda_min forest`: the females gained in a year with no
      worms, and with very many.
    - `s` for each village, as in `s Mauwa`: the rate is halfway between those two at a burden of 1 / s.
    - `k`, which all villages share.

    The tests are the paper's five, where the data allow them. In A, B and C the two strains share λmin, λmax, or both.
    In D the forest villages share one s, and in E the savanna villages do. Their P values are unadjusted, and the JSON
    has `holm_p_values`, after Holm's correction for multiple tests. It also has `villages`, `correction`, `histories`,
    `seed` and `backend`.

    The fit has these limits:

    - The correction's constants describe the paper's two nodulectomy campaigns, and are treated as exact. They do not
      suit a campaign that chose its patients differently.
    - People differ only by chance and by their burden. Exposure does not vary by age or by person, and there is no
      feedback through the flies.
    - The likelihood is simulated, so results change slightly with `seed`. Try another before trusting a P value near
      your threshold.
    - Intervals can be too narrow. With 30,000 histories, on 83 simulated savanna villages of 1,000 people, each
      parameter's interval held the true value in 74 to 76 villages, or about 90%.
    - If the rate still rises in a straight line at the highest burdens, only the product of λmax and s is known, and
      neither is identified.
    - The search keeps λmin from 0.001 to 50, λmax from 0.001 to 500, s from 0.00001 to 10, and k from 0.02 to 20.
    - Burdens of 1,023 and more share one class and one rate. A note says when over 0.1% of any age reach it.

    Args:
        data: A file or a DataFrame with each person's `village`, `strain`, `age` and `female_worms`, including people
            who were not operated on, or the built-in `simulated-nodulectomies`. `docs/reference/inputs.md` describes
            the table.
        correction: Whether to correct for nodules missed by palpation, and for who was chosen for surgery. Turn it off
            if everyone's worms were counted.
        tests: Whether to run the likelihood-ratio tests.
        histories: The number of life histories simulated for each village in the search's last steps, from 1,000 up.
        seed: The seed of the random numbers.
        backend: `cpu`, `cuda`, or `auto` to let gpuoncho choose. Results are bit-for-bit identical on each.
        threads: The number of CPU threads, or the most GPUs to use. By default all are used.
        progress: Whether to show a progress bar.

    Returns:
        A `Fit`.

    Example:
        >>> gpuoncho.fit_establishment("simulated-nodulectomies", tests=False, histories=1000).kind
        'establishment'
    """
    check_number("histories", histories, MIN_HISTORIES, MAX_HISTORIES, whole=True)
    check_number("seed", seed, 0, 2**63 - 1, whole=True)
    chosen, path = choose_backend(backend, threads), find_data(data)
    villages, skipped = read_nodulectomies(path, everyone_examined=not correction)
    warn_of(skipped, path)
    _check_patients(path, villages, correction)
    options = bool(correction), tests, int(histories), int(seed), progress
    return with_fallback(chosen, lambda backend: _fit(path, villages, skipped, backend, *options))


def _fit(
    path: TableSource,
    villages: Sequence[Patients],
    skipped: list[Skipped],
    backend: Backend,
    correction: bool,
    tests: bool,
    histories: int,
    seed: int,
    progress: bool,
) -> Fit:
    log.info("Running with %s.", backend)
    full, simpler = sharing(villages), {}
    with progress_bar("Fitting", None, progress) as report:
        simulator = Simulator(backend, seed, correction, report)
        best = search(villages, full, full.point(first_guess(villages)), simulator, histories)
        found, rough = estimates(villages, best, simulator, histories)
        for name, shared in hypotheses(villages).items() if tests else ():
            start = Surface(best.surface.expansions, shared).peak(shared.point(best.peak.at[full.places]), damping=1)
            simpler[name] = search(villages, shared, start.at, simulator, histories)
    ratios = [
        ratio_test(name, each.log_likelihood, best.log_likelihood, len(best.peak.at) - len(each.peak.at))
        for name, each in simpler.items()
    ]
    adjusted = holm([each.p_value for each in ratios])
    curves = [Curve(v.village, e.model, e.shares) for v, e in zip(villages, best.surface.expansions, strict=True)]
    chances = [simulator.chance_counted(each.strain, int(each.age_years.max())) for each in villages]
    converged = best.converged and all(
        each.log_likelihood < best.log_likelihood + NOISE_IN_LOG_LIKELIHOOD for each in simpler.values()
    )
    details = {
        "holm_p_values": dict(zip(simpler, adjusted, strict=True)),
        "villages": [
            {"village": v.village, "strain": v.strain, "people": len(v.age_years), "counted": _people_with_a_count([v])}
            for v in villages
        ],
        "correction": simulator.correction,
        "histories": histories,
        "seed": seed,
        "backend": backend.name,
    }
    return Fit(
        "establishment",
        _summary(path, villages, correction, histories, ratios, adjusted),
        found,
        best.log_likelihood,
        converged,
        ratios,
        _notes(villages, best, simpler, rough, correction, converged),
        details,
        skipped,
        partial(draw_fit, villages=villages, curves=curves, chances_counted=chances),
    )


def _people_with_a_count(villages: Sequence[Patients]) -> int:
    return sum(int((each.female_worms != NOT_OPERATED).sum()) for each in villages)


def _check_patients(path: TableSource, villages: Sequence[Patients], correction: bool) -> None:
    if all(each.female_worms.max() <= 0 for each in villages):
        raise InputError(f"{path}: female_worms is 0 or empty in every row, but a fit needs people with worms.")
    if correction and _people_with_a_count(villages) == sum(len(each.age_years) for each in villages):
        raise InputError(
            f"{path}: every row has a count of female_worms, but the correction for surgery needs those who were not "
            "operated on as well. Add them, with the count empty; or, if everyone was examined, use --no-correction "
            "(correction=False in Python)."
        )


def _summary(
    path: TableSource,
    villages: Sequence[Patients],
    correction: bool,
    histories: int,
    ratios: Sequence[RatioTest],
    adjusted: Sequence[float],
) -> str:
    text = (
        f"Establishment fitted to {path.name}: {sum(len(each.age_years) for each in villages):,} people in "
        f"{counted(len(villages), 'village')}, {_people_with_a_count(villages):,} with a count, "
        f"{'' if correction else 'not '}corrected for palpation and surgery. Rates are female worms a year. "
        f"The likelihood is from {histories:,} simulated life histories per village, and the 95% intervals are "
        "from the profile likelihood."
    )
    if ratios:
        rejected = [each.hypothesis[0] for each, p in zip(ratios, adjusted, strict=True) if p < LEVEL]
        text += f" After Holm's correction, the simpler models rejected at 5% are: {', '.join(rejected) or 'none'}."
    return textwrap.fill(text, 110, break_on_hyphens=False)


def _notes(
    villages: Sequence[Patients],
    best: Found,
    simpler: dict[str, Found],
    rough: Sequence[str],
    correction: bool,
    converged: bool,
) -> list[str]:
    notes, expansions = [], best.surface.expansions
    if not converged:
        notes.append("More histories make the likelihood smoother, and may let the search converge.")
    if unsettled := [name[0] for name, each in simpler.items() if not each.converged]:
        notes.append(f"The search did not converge under {', '.join(unsettled)}, so P may be too small for those.")
    if rough:
        notes.append(f"A limit of these intervals did not converge, so it is approximate: {', '.join(rough)}.")
    if rare := sum(each.out_of_reach for each in expansions):
        notes.append(
            f"{rare:,} of the worm counts almost never occur in the simulation at the patient's age, so they hardly "
            "affect the estimates. Check them, or simulate more histories."
        )
    if correction and (empty := sum(int((each.female_worms == 0).sum()) for each in villages)):
        notes.append(
            f"Counts of 0 ({empty:,}) are taken as no operation, since each nodule holds a female in the model."
        )
    if (beyond := max(each.shares[:, -1].max() for each in expansions)) > NOTABLE_SHARE:
        notes.append(
            f"Up to {beyond:.1%} of simulated people have {BURDENS - 1:,} females or more. The establishment rate is "
            "held constant above that burden."
        )
    return notes
