import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gpuoncho
from gpuoncho.results.exports import HasTables

ROOT = Path(__file__).resolve().parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"
SMALL = {
    "preset": "core",
    "run": {"years": 10, "burn_in_years": 20, "replicates": 3},
    "population": {"people": 120},
    "transmission": {"annual_biting_rate": 20000},
}
SMALL_TOML = """\
[run]
years = 4
burn_in_years = 50
replicates = 3

[population]
people = 60

[transmission]
annual_biting_rate = 20000

[[treatment]]
rounds = 2
coverage = 0.5
"""
# Nobody leaves for over a century, and everyone is fully exposed from a month old.
SETTLED = {
    "population": {"survival_ages_years": [149, 150], "survival": [1, 0], "emigration_per_year": 0},
    "exposure": {"full_age_years": 0.01, "female_relative": 1, "individual_shape": 1_000_000},
}
# Worms arrive in January 2000 alone, a hundred or so to a host.
PULSE = {
    **SETTLED,
    "run": {"burn_in_years": 0, "years": 22, "replicates": 1},
    "transmission": {"annual_biting_rate": 0, "external_atp": 1200, "seasons": [1] * 12},
    "establishment.success": 1,
    "vector_control.0.start": "2000-02",
    "survey.every_months": 1,
    "microfilariae": {"lifespan_months": 1, "per_snip_per_female": 1000},
}
IMMORTAL = {"worms": {"lifespan_mean_years": 50, "lifespan_shape": 1000}}


def files_in(folder):
    """The content of each file under it, but for locks."""
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def scenario(*changes, **more):
    """A small village with changes. In keywords, __ stands for a dot."""
    overrides = {}
    for change in (*changes, {key.replace("__", "."): value for key, value in more.items()}):
        for key, value in change.items():
            # Key by key, so that a later table adds to an earlier one of the same name.
            parts = (
                {f"{key}.{inner}": each for inner, each in value.items()}
                if isinstance(value, dict) and value
                else {key: value}
            )
            overrides = {name: each for name, each in overrides.items() if name not in parts} | parts
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuoncho.InputWarning)
        return gpuoncho.load(SMALL, overrides)


def run(*changes, backend="cpu", **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuoncho.InputWarning)
        return gpuoncho.run(scenario(*changes, **more), backend)


def people(*changes, **more):
    return run(*changes, survey__individuals=True, **more).to_pandas("individuals")


def tables(results):
    names = ["age-sex", "rounds", "elimination", "stopping"] + ["individuals"] * results.scenario.survey.individuals
    return {name: results.to_pandas(name) for name in names}


def assert_same(one, other):
    for ours, theirs in zip(tables(one).values(), tables(other).values(), strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def assert_mean(values, expected):
    """For independent values. At four standard errors, correct code fails on 1 seed in 16,000."""
    values = np.asarray(values, float)
    assert abs(values.mean() - expected) <= 4 * standard_error(values), (values.mean(), expected)


def assert_same_mean(ours, theirs, label=""):
    error = np.hypot(standard_error(ours), standard_error(theirs))
    assert abs(np.mean(ours) - np.mean(theirs)) <= 4 * error, (label, np.mean(ours), np.mean(theirs), error)


def worms_of(simulation, sex="female"):
    """Each replicate's living worms, as sorted rows of (host, first patent month, last month)."""
    state = {name: on_host(array) for name, array in simulation.state.items()}
    columns = np.stack([state[f"{sex}_worms.{name}"] for name in ("host", "first_patent_month", "last_month")], -1)
    used = state["worm_slots_used"][:, int(sex == "female")]
    return [
        sorted(map(tuple, rows[:n][rows[:n, 2] >= simulation.month].tolist()))
        for rows, n in zip(columns, used, strict=True)
    ]


@contextmanager
def in_a_browser(path, width):
    """Gives the page, and checks that it fits the screen, asks for nothing else, and logs no error."""
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    from pictures import browser_tab

    events = []
    with browser_tab(width, 800) as page:
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: events.append(request.url))
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page
        assert events == [path.as_uri()]


def on_host(array):
    if isinstance(array, np.ndarray):
        return array.copy()
    return np.stack([array[row].copy_to_host() for row in range(array.shape[0])])


def public_members(kind):
    """Of a class, with those that it inherits from HasTables."""
    ours = [each for each in reversed(getattr(kind, "__mro__", ())) if each is kind or each is HasTables]
    members = {
        name: value for each in ours for name, value in (getattr(each, "__annotations__", {}) | vars(each)).items()
    }
    return {name: value for name, value in members.items() if name[0] != "_" and not name.startswith("model_")}
