import pytest
from typer.testing import CliRunner

from gpuoncho.cli.main import app
from gpuoncho.engine.gpu_checks import why_no_gpu


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and (reason := why_no_gpu()):
        pytest.skip(reason)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every test works in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    return request.param


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture
def no_simulation(monkeypatch):
    monkeypatch.setattr("gpuoncho.engine.batch.Batch._launch", lambda *_, **__: pytest.fail("it simulated"))
