"""What kernels read and never change. Times are whole months from the start of the burn-in.

A field marked "table" is the place in the batch's `curves` at which that table starts.
"""

from .columns import float32, int32, uint64

CHANCE_STEPS, RANKS = 64, 256  # the participation table: CHANCE_STEPS + 1 rows of RANKS chances
NO_TABLE = NO_SURVEY = -1


class Settings:
    """One village's own values, so that every village of a batch may differ."""

    key: uint64  # all of the village's luck
    people: int32
    months: int32
    first_month: int32  # where its schedule starts among the batch's months
    first_round: int32  # and among the batch's rounds

    exponential: int32  # table
    normal: int32  # table

    stay_months: int32  # table
    founder_stay_months: int32  # table
    female_share: float32
    exposure_index: int32  # table
    female_exposure: float32
    full_exposure_months: float32

    atp_per_uptake: float32
    external_atp: float32
    uptake_rise: float32
    uptake_excess_decay: float32

    success: float32
    success_limit: float32
    atp_constraint: float32
    burden_limit: float32
    burden_slope: float32

    lifespan_months: int32  # table
    prepatent_months: int32
    mating_months: int32
    females_per_male: float32
    barren_months: float32  # patent age at which fecundity reaches zero
    fecundity_lost_per_month: float32
    founding_chance: int32  # table

    mf_months: int32
    mf_per_unit: float32  # mf per snip for each unit of output in the skin's history

    never_treated: float32
    participation: int32  # table, or NO_TABLE if rounds are independent

    snips: int32
    examined_from_months: int32
    adult_from_months: int32
    age_groups: int32
    group_from_months: int32  # table
    individuals: int32  # 1 to keep a row for each person


class Month:
    flies_left: float32  # by vector control
    share_of_year: float32  # of the year's bites
    seeded_worms: float32  # for each unit of exposure
    survey: int32  # its number, or NO_SURVEY
    first_round: int32
    rounds: int32


class Round:
    coverage: float32
    of_eligible: int32  # 1 if coverage is a share of the eligible, 0 if of everyone
    from_age_months: int32
    turn: int32  # tells apart the luck of rounds in one month
    failure: float32
    effect: int32  # table
    permanent_loss: float32
    recovery_months: float32
    recovery_exponent: float32
