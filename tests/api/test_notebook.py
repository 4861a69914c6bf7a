"""What a notebook and a type checker see of the public objects."""

import doctest
import inspect
import os
import re
import subprocess
import sys

import pandas
import pytest
from helpers import ROOT, SMALL, public_members, scenario

import gpuoncho

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
PUBLIC = {name: getattr(gpuoncho, name) for name in gpuoncho.__all__ if name != "__version__"}
CALLED_BY_USERS = [name for name, each in PUBLIC.items() if inspect.isfunction(each) or name == "Simulation"]
SCRIPT = "<script>alert(1)</script>"


def test_every_docstring_gives_every_argument():
    members = {name: PUBLIC[name] for name in CALLED_BY_USERS}
    for name, kind in PUBLIC.items():
        members |= {f"{name}.{key}": each for key, each in public_members(kind).items() if inspect.isfunction(each)}
    for name, function in members.items():
        arguments = [each for each in inspect.signature(function).parameters if each != "self"]
        section = (inspect.getdoc(function) or "").partition("\nArgs:\n")[2].partition("\n\n")[0]
        assert re.findall(r"^    (\w+): ", section, re.MULTILINE) == arguments, name
        assert inspect.getdoc(function), name


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLED_BY_USERS)
def test_each_docstrings_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"gpuoncho": gpuoncho}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


def test_objects_show_themselves_briefly_and_keep_text_as_text(folder):
    plan = scenario(name=SCRIPT + "x" * 150, treatment__0__coverage=0.5)
    (folder / "base.toml").write_text(plan.to_toml())
    surveys = pandas.DataFrame({"site": [SCRIPT], "year": [2000], "examined": [200], "positive": [130]})
    objects = [
        plan,
        gpuoncho.run(plan),
        gpuoncho.Simulation(plan),
        gpuoncho.run_many(SMALL, pandas.DataFrame({"run.seed": range(30)})),
        gpuoncho.duration(plan, 0.3, most_years=2),
        gpuoncho.campaign({"name": SCRIPT, "scenario": "base.toml"}, "out", workers=0),
        gpuoncho.forecast(plan, surveys, {"forecast.draws": 200, "forecast.effective_draws": 1}),
        gpuoncho.fit_nodules("simulated-nodules"),
        gpuoncho.fit_lifespan("simulated-villages", means=[10], p95s=[14], exponential=False, people=1000),
    ]
    for each in objects:
        assert re.fullmatch(rf"<{type(each).__name__}.{{10,190}}>", repr(each))
        assert "<table>" in each._repr_html_()
        assert "<script>" not in each._repr_html_()
    assert "&lt;script&gt;" in objects[0]._repr_html_()
    classes = [each for each in PUBLIC.values() if inspect.isclass(each) and not issubclass(each, Exception)]
    assert all(hasattr(each, "_repr_html_") for each in classes)


@pytest.mark.slow
def test_mypy_catches_slips_and_accepts_the_usual_calls(folder):
    lines = [
        "import gpuoncho",
        'gpuoncho.runn("folonzo")',
        'gpuoncho.run("folonzo", backend="gpu")',
        'gpuoncho.read("f.h5").summary()',
        'gpuoncho.run("folonzo", "cuda", overrides={"run.seed": 2}).to_pandas("age")',
        'gpuoncho.Simulation("folonzo").copy().results().to_xarray()',
    ]
    (folder / "use.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "use.py", "--follow-imports=silent", "--ignore-missing-imports"]
    environment = os.environ | {"MYPYPATH": os.pathsep.join(map(str, (ROOT, ROOT / "kernels")))}
    said = subprocess.run(command, capture_output=True, text=True, env=environment, check=False).stdout
    assert re.findall(r"use\.py:(\d+): error", said) == ["2", "3"], said
