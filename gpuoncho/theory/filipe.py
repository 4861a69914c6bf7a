"""The deterministic model of Filipe 2005, in which exposure to blackflies depends on age and sex.

It follows the mean numbers of adult worms and microfilariae (mf) per person, and of infective larvae (L3) per fly.
Rates are per year. Arrays by sex have males first.

`COUNTRIES` maps `cameroon`, `guatemala` and `venezuela` to the paper's `Model` for each.

The model departs from the printed paper in these ways:

- Equation 4 weights the mf that flies take up by exposure twice. Flies that bite individuals weight them once, as the
  default here and `fit_exposure` do. `Model.squared_exposure` gives the printed form.
- Equation 9 lets worms and mf outlive their host, so `reproduction_ratios` gives next-generation ratios by default.
- Two misprints are corrected: δH∞ is 0.00299, a tenth of the value in Table 4, and the exponent in the numerator of
  prevalence is −k.
- In `over_time`, worms mature one prepatent period (two years) after the bite that brought them. Equation 6 shows that
  delay in age only.

Venezuela's printed values give 0.022 L3 per fly, where the paper reports 0.013, and the cause is unknown. With
`l3_per_mf=0.001` instead of the printed 0.0015, the L3 per fly, mf load, nodules and R0 all lie within the paper's
intervals. `COUNTRIES` keeps the printed value.

Example:
    >>> from dataclasses import replace
    >>> from gpuoncho.theory import filipe
    >>> model = replace(filipe.COUNTRIES["cameroon"], annual_biting_rate=20_000)
    >>> filipe.reproduction_ratios(filipe.equilibrium(model)).basic > 1
    True
    >>> states = filipe.over_time(model, 30, lambda year: 0 if year < 10 else 20_000)  # 10 years of control
    >>> states[10].mf_per_mg < states[0].mf_per_mg
    True
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.errors import InputError

__all__ = ["COUNTRIES", "Model", "Ratios", "State", "equilibrium", "exposure", "over_time", "reproduction_ratios"]

ZERO_INFLATION = 0.7  # Ψ
FEMALES_PER_PALPABLE_NODULE = 34
STEPS_PER_YEAR = 12
# Any other number of a Model is above 0.
_MAY_BE_ZERO = (
    "annual_biting_rate",
    "childhood_years",
    "human_mortality",
    "prepatent_years",
    "success_limit",
    "atp_constraint",
    "fly_mortality_per_mf",
)
_LIMITS = {
    "male_exposure_decline": (-1, 1),
    "female_exposure_decline": (-1, 1),
    "max_age_years": (1, 150),
    **dict.fromkeys(("female_share", "human_blood_index", "l3_per_mf", "success", "success_limit", "l3_shed"), (0, 1)),
}


def _check(name: str, value: object, low: float = 0, high: float = math.inf, zero: bool = True) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high and (zero or value)):
        span = f"from {low:g} to {high:g}" if high < math.inf else f"from {low:g} up"
        raise InputError(f"{name} is {value!r}, but must be a number {span}{'' if zero else ', and not 0'}.")


@dataclass(frozen=True, kw_only=True)
class Model:
    """The model's parameters, with the paper's symbols in brackets.

    It is read-only: use `dataclasses.replace` to change a value, and `vars` to list them all. The defaults are the
    values that the paper's three countries share (its Tables 1 and 4).

    Attributes:
        annual_biting_rate: Bites per person per year, as a mean over the whole population (mβ).
        male_to_female_exposure: The ratio of males' mean exposure to females' (Q).
        male_exposure_decline: The yearly rate at which males' exposure falls after childhood (αM). Below 0, exposure
            rises with age.
        female_exposure_decline: The same for females (αF).
        childhood_years: The age up to which children have a reduced exposure (q).
        childhood_exposure: Children's exposure, relative to exposure just after childhood (E0).
        female_share: The fraction of the population that is female (ρF).
        human_mortality: People's death rate (μH).
        max_age_years: The greatest age (am).
        human_blood_index: The fraction of flies' blood meals that are taken on people (h).
        l3_per_mf: The L3 that a blood meal yields for each mf per mg of skin (δV0).
        fly_mortality_per_mf: Flies' excess death rate for each mf per mg of skin (αV).
        prepatent_years: The time from infection until a worm matures (p).
        mf_per_worm: The mf per mg of skin that each adult worm adds in a year (Δ).
        worm_mortality: Adult worms' death rate (σW).
        mf_mortality: The death rate of mf (σM).
        success: The fraction of L3 that establish as worms when transmission is very low (δH0).
        success_limit: That fraction when transmission is very high (δH∞).
        atp_constraint: How quickly establishment falls from the first to the second, per unit of annual transmission
            potential (cH).
        years_between_meals: The time between a fly's blood meals (g).
        l3_mortality: The death rate of L3 in the fly (σL0).
        fly_mortality: Uninfected flies' death rate (μV).
        l3_shed: The fraction of a fly's L3 that it sheds in one bite (aH).
        squared_exposure: Whether to weight the mf that flies take up by exposure twice, as equation 4 is printed.
    """

    annual_biting_rate: float
    male_to_female_exposure: float
    male_exposure_decline: float
    female_exposure_decline: float
    childhood_years: float
    childhood_exposure: float
    female_share: float
    human_mortality: float
    max_age_years: float
    human_blood_index: float
    l3_per_mf: float
    fly_mortality_per_mf: float
    prepatent_years: float = 2
    mf_per_worm: float = 0.337
    worm_mortality: float = 0.1
    mf_mortality: float = 0.8
    success: float = 0.0854
    success_limit: float = 0.00299  # the 0.0299 of Table 4 is a misprint, and gives some 750 mf per mg
    atp_constraint: float = 0.00586
    years_between_meals: float = 0.0096
    l3_mortality: float = 104
    fly_mortality: float = 52
    l3_shed: float = 0.5
    squared_exposure: bool = False

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self) if each.name != "squared_exposure"):
            low, high = _LIMITS.get(name, (0, math.inf))
            _check(name, getattr(self, name), low, high, zero=low < 0 or name in _MAY_BE_ZERO)
        for smaller, larger in (
            ("worm_mortality", "mf_mortality"),
            ("success_limit", "success"),
            ("childhood_years", "max_age_years"),
            ("prepatent_years", "max_age_years"),
        ):
            if (value := getattr(self, smaller)) >= (limit := getattr(self, larger)):
                raise InputError(f"{smaller} is {value!r}, but must be below {larger}, which is {limit!r}.")


COUNTRIES: Mapping[str, Model] = MappingProxyType(
    {
        "cameroon": Model(
            annual_biting_rate=42_500,
            male_to_female_exposure=1.20,
            male_exposure_decline=0.007,
            female_exposure_decline=-0.023,
            childhood_years=0,
            childhood_exposure=0.10,
            female_share=0.45,
            human_mortality=0.040,
            max_age_years=80,
            human_blood_index=0.3,
            l3_per_mf=0.0050,
            fly_mortality_per_mf=0.60,
        ),
        "guatemala": Model(
            annual_biting_rate=202_800,
            male_to_female_exposure=1.61,
            male_exposure_decline=0.007,
            female_exposure_decline=0.004,
            childhood_years=2.6,
            childhood_exposure=0.10,
            female_share=0.42,
            human_mortality=0.040,
            max_age_years=80,
            human_blood_index=0.6,
            l3_per_mf=0.0005,
            fly_mortality_per_mf=0.43,
        ),
        "venezuela": Model(
            annual_biting_rate=60_500,
            male_to_female_exposure=1.19,
            male_exposure_decline=-0.039,
            female_exposure_decline=-0.023,
            childhood_years=2.3,
            childhood_exposure=0.05,
            female_share=0.40,
            human_mortality=0.032,
            max_age_years=70,
            human_blood_index=0.5,
            l3_per_mf=0.0015,
            fly_mortality_per_mf=0.60,
        ),
    }
)


@dataclass(frozen=True, eq=False)
class State:
    """The population's infection at one time. The arrays named `by_age` have the shape (sex, age).

    Attributes:
        model: The parameters, with the biting rate at that time.
        l3_per_fly: The mean number of L3 per fly.
        ages_years: The midpoints of the age classes, which are about a month wide.
        people_by_age: The fraction of the population in each class. The fractions add up to 1.
        worms_by_age: The mean number of mature worms per person in each class.
        mf_by_age: The mean mf per mg of skin in each class.
    """

    model: Model
    l3_per_fly: float
    ages_years: Floats
    people_by_age: Floats
    worms_by_age: Floats
    mf_by_age: Floats

    @property
    def worms(self) -> float:
        """The mean number of mature worms per person, of both sexes."""
        return float((self.people_by_age * self.worms_by_age).sum())

    @property
    def mf_per_mg(self) -> float:
        """The mean mf per mg of skin, over all ages."""
        return float((self.people_by_age * self.mf_by_age).sum())

    @property
    def nodules(self) -> float:
        """The mean number of palpable nodules per person, at one for every 34 female worms."""
        return self.worms / 2 / FEMALES_PER_PALPABLE_NODULE

    def prevalence(
        self,
        k: float | Callable[[Floats], ArrayLike],
        *,
        zero_inflation: float = ZERO_INFLATION,
        min_age_years: float = 0,
    ) -> float:
        """Returns the fraction of people with mf, if counts follow a zero-inflated negative binomial distribution.

        Args:
            k: The negative binomial's shape: a number, or a function of an array of ages in years. The paper does not
                print its own.
            zero_inflation: The power to which the probability of a zero count is raised (the paper's Ψ). 1 gives the
                plain negative binomial.
            min_age_years: The youngest age counted.
        """
        _check("zero_inflation", zero_inflation, 0, 1, zero=False)
        _check("min_age_years", min_age_years, 0, self.ages_years[-1])
        counted = self.ages_years >= min_age_years
        shapes = np.asarray(k(self.ages_years[counted]) if callable(k) else k, float)
        for extreme in (shapes.min(), shapes.max()):
            _check("k", float(extreme), zero=False)
        zero = np.exp(-shapes * np.log1p(self.mf_by_age[:, counted] / shapes))
        positive = (1 - zero) / (1 - zero + zero**zero_inflation)
        return float(np.average(positive, weights=self.people_by_age[:, counted]))


class Ratios(NamedTuple):
    """Reproduction ratios: the number of female worms that one female worm gives rise to.

    Attributes:
        basic: The basic reproduction ratio, R0, without density dependence.
        effective: The effective reproduction ratio, Re, with the state's density dependence.
    """

    basic: float
    effective: float


def _convolved(first: ArrayLike, second: float, years: ArrayLike) -> Floats:
    """What has gathered when arrivals fade at one rate and leave at the other. The two may be equal."""
    years = np.maximum(years, 0)
    return years * np.exp(-np.minimum(first, second) * years) * special.exprel(-abs(np.subtract(first, second)) * years)


def loads_per_arrival(model: Model, ages: ArrayLike, childhood: ArrayLike, decline: ArrayLike) -> tuple[Floats, Floats]:
    """Equation 3's worms and mf, where one worm a year arrives as childhood ends. The arguments broadcast."""
    exposed_years = np.subtract(ages, model.prepatent_years)
    later_years = exposed_years - childhood

    def gathered(mortality: float) -> Floats:
        as_child = _convolved(0, mortality, exposed_years) - _convolved(0, mortality, later_years)
        return model.childhood_exposure * as_child + _convolved(decline, mortality, later_years)

    worms = gathered(model.worm_mortality)
    mf = model.mf_per_worm * (worms - gathered(model.mf_mortality)) / (model.mf_mortality - model.worm_mortality)
    return worms, np.maximum(mf, 0)


def mean_over_ages(model: Model, childhood_years: float, decline: Floats) -> Floats:
    """Of exposure that is 1 as childhood ends: 1 / γ."""
    mortality, oldest = model.human_mortality, model.max_age_years
    as_child = model.childhood_exposure * _convolved(0, mortality, childhood_years)
    later = math.exp(-mortality * childhood_years) * _convolved(mortality + decline, 0, oldest - childhood_years)
    return (as_child + later) / _convolved(0, mortality, oldest)


def _declines(model: Model) -> Floats:
    return np.array([[model.male_exposure_decline], [model.female_exposure_decline]])


def exposure(model: Model, ages_years: ArrayLike) -> Floats:
    """Returns relative exposure by sex and age (Ω in equation 1), which has a population mean of 1.

    Args:
        model: The parameters.
        ages_years: The ages at which to give it.

    Returns:
        An array of shape (sex, age).
    """
    ratio, decline = model.male_to_female_exposure, _declines(model)
    by_sex = np.array([[ratio], [1]]) / (ratio + model.female_share * (1 - ratio))
    since = np.subtract(ages_years, model.childhood_years)
    by_age = np.where(since < 0, model.childhood_exposure, np.exp(-decline * since))
    return by_sex * by_age / mean_over_ages(model, model.childhood_years, decline)


class _Structure:
    """Everything about a model that its biting rate does not change, on ages about a month apart."""

    def __init__(self, model: Model) -> None:
        self.model = model
        steps = round(model.max_age_years * STEPS_PER_YEAR)
        self.step_years = model.max_age_years / steps
        self.ages = (np.arange(steps) + 0.5) * self.step_years
        sexes = np.array([[1 - model.female_share], [model.female_share]])
        alive = np.exp(-model.human_mortality * self.ages)
        self.people = sexes * alive / alive.sum()

        decline, by_age = _declines(model), exposure(model, self.ages)
        self.bitten = self.people * by_age / (self.people * by_age).sum()
        self.taken_up = self.bitten * by_age if model.squared_exposure else self.bitten
        loads = loads_per_arrival(model, self.ages, model.childhood_years, decline)
        self.worms, self.mf = exposure(model, model.childhood_years) * loads

        self.meals_on_people = model.human_blood_index / model.years_between_meals
        self.l3_loss = model.l3_mortality + model.l3_shed / model.years_between_meals + model.fly_mortality
        self.ageing = float((self.bitten * decline).sum()) + model.human_mortality
        self.host_survival = math.exp(-model.human_mortality * model.prepatent_years)

    def success(self, atp: float) -> float:
        """Equation 7, times the host's chance of outliving the prepatent period."""
        crowding = self.model.atp_constraint * atp
        return self.host_survival * (self.model.success + self.model.success_limit * crowding) / (1 + crowding)

    def l3_gain(self, mf: Floats) -> float:
        return self.meals_on_people * self.model.l3_per_mf * float((self.taken_up * mf).sum())

    def l3_years(self, mf: Floats) -> float:
        """How long an L3 lasts in flies that bite people with these loads."""
        return 1 / (self.l3_loss + self.ageing + self.model.fly_mortality_per_mf * float((self.bitten * mf).sum()))

    def state(self, model: Model, worms: Floats, mf: Floats) -> State:
        return State(model, self.l3_gain(mf) * self.l3_years(mf), self.ages, self.people, worms, mf)

    @cached_property
    def steady_arrivals(self) -> float:
        """Worms a year in a person of mean exposure. Equations 3, 4 and 7 leave a quadratic in the ATP."""
        model = self.model
        gain = self.host_survival * model.annual_biting_rate * self.l3_gain(self.mf)
        harm = self.host_survival * model.fly_mortality_per_mf * float((self.bitten * self.mf).sum())
        loss, limit = self.l3_loss + self.ageing, model.success_limit * model.atp_constraint
        surplus = gain * model.success - loss
        if surplus <= 0:
            return 0
        atp = _positive_root(harm * limit, loss * model.atp_constraint + harm * model.success - gain * limit, surplus)
        return atp * self.success(atp)


def _positive_root(square: float, linear: float, total: float) -> float:
    """Of square × x² + linear × x = total."""
    divisor = linear + math.sqrt(linear**2 + 4 * square * total)
    if divisor <= 0:
        raise InputError(
            "The model has no equilibrium, as nothing holds infection back. Raise fly_mortality_per_mf, or lower "
            "success_limit."
        )
    return 2 * total / divisor


def equilibrium(model: Model) -> State:
    """Returns the endemic `State`, which has no infection if R0 is 1 or less.

    Args:
        model: The parameters.
    """
    structure = _Structure(model)
    return structure.state(model, structure.steady_arrivals * structure.worms, structure.steady_arrivals * structure.mf)


def biting_rate_for(model: Model, arrivals: float) -> float:
    """The one at whose equilibrium so many worms a year arrive in a person of mean exposure."""
    structure = _Structure(model)
    wanted, constraint = arrivals / structure.host_survival, model.atp_constraint
    atp = _positive_root(model.success_limit * constraint, model.success - constraint * wanted, wanted)
    return atp / structure.state(model, arrivals * structure.worms, arrivals * structure.mf).l3_per_fly


def over_time(model: Model, years: int, annual_biting_rate: float | Callable[[float], float]) -> list[State]:
    """Follows the model in monthly steps from its equilibrium, after the biting rate changes at year 0.

    Args:
        model: The parameters, whose biting rate sets the starting equilibrium.
        years: The number of years to follow, up to 1,000.
        annual_biting_rate: The new bites per person per year: a number, or a function of the time in years.

    Returns:
        A list of the `State` at each whole year from 0 to `years`.
    """
    if not isinstance(years, int | np.integer) or not 0 <= years <= 1000:
        raise InputError(f"years is {years!r}, but must be a whole number from 0 to 1,000.")
    rate_at = annual_biting_rate if callable(annual_biting_rate) else lambda year: annual_biting_rate
    structure = _Structure(model)
    step, steady = structure.step_years, structure.steady_arrivals
    worms_kept, mf_kept = math.exp(-model.worm_mortality * step), math.exp(-model.mf_mortality * step)
    mf_made = model.mf_per_worm * _convolved(model.worm_mortality, model.mf_mortality, step)

    def aged(worms: Floats, mf: Floats) -> Floats:
        """A step later, if no worm arrived."""
        loads = np.zeros((2, *worms.shape))
        loads[:, :, 1:] = worms_kept * worms[:, :-1], mf_kept * mf[:, :-1] + mf_made * worms[:, :-1]
        return loads

    # Taken from the exact solution, so that the steps have the very same equilibrium.
    per_arrival = np.array([structure.worms, structure.mf])
    added = np.maximum(per_arrival - aged(*per_arrival), 0)
    loads, delay = steady * per_arrival, round(model.prepatent_years / step)
    arrivals, states = [steady] * delay, list[State]()
    while len(states) <= years:
        done = len(arrivals) - delay
        if done == round(len(states) / step):
            states.append(structure.state(replace(model, annual_biting_rate=rate_at(len(states))), *loads))
        rate = rate_at((done + 0.5) * step) if len(states) <= years else 0
        _check("annual_biting_rate", rate)
        atp = rate * structure.l3_gain(loads[1]) * structure.l3_years(loads[1])
        arrivals.append(atp * structure.success(atp))
        loads = aged(*loads) + arrivals[done] * added
    return states


def reproduction_ratios(state: State, *, equation_9: bool = False) -> Ratios:
    """Returns the basic and effective reproduction ratios, R0 and Re, as `Ratios`.

    By default they are next-generation ratios: infection persists exactly when R0 is above 1, and Re is 1 at the
    endemic equilibrium. The paper's equation 9 has neither property, because it lets a worm and its mf outlive their
    host.

    Args:
        state: A state from `equilibrium` or `over_time`.
        equation_9: Whether to use equation 9 as printed instead.
    """
    model, structure = state.model, _Structure(state.model)

    def ratio(atp: float, mf: Floats) -> float:
        established = model.annual_biting_rate * structure.success(atp)
        if not equation_9:
            return established * structure.l3_gain(structure.mf) * structure.l3_years(mf)
        patent = structure.ages > model.prepatent_years
        l3_years = (structure.bitten * patent / (structure.l3_loss + model.fly_mortality_per_mf * mf)).sum()
        in_time = structure.bitten[:, structure.ages < model.max_age_years - model.prepatent_years].sum()
        mf_years = model.mf_per_worm / model.worm_mortality / model.mf_mortality
        return float(established * in_time * mf_years * structure.meals_on_people * model.l3_per_mf * l3_years)

    return Ratios(ratio(0, 0 * state.mf_by_age), ratio(model.annual_biting_rate * state.l3_per_fly, state.mf_by_age))
