import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from support import Heard

from clickcover.runtime.worker.client import Worker
from clickcover.tools.demo import demo_scene

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "run" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.worker)


class _Runner:
    """Runs commands in one real worker, which saves each test the start-up. `heard` is the last run's log."""

    def __init__(self):
        self.worker, self.heard = Worker(Path(sys.executable)), Heard()

    def __call__(self, command, **options):
        self.heard = Heard()
        plain = {name: str(value) if isinstance(value, Path) else value for name, value in options.items()}
        return self.worker.ask(command, plain, self.heard)


@pytest.fixture(scope="session")
def run(private_cache):
    runner = _Runner()
    yield runner
    runner.worker.close()


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    demo_scene.write_scene(folder, 384)
    return SimpleNamespace(image=folder / "image.tif", clicks=folder / "clicks.gpkg", truth=folder / "truth.tif")


@pytest.fixture(scope="session")
def mapped(run, scene, tmp_path_factory):
    """The scene's map, class raster and model."""
    folder = tmp_path_factory.mktemp("mapped")
    files = {"output": folder / "map.gpkg", "raster": folder / "map.tif", "model": folder / "model.ccmodel"}
    return SimpleNamespace(result=run("map", image=scene.image, samples=scene.clicks, **files), **files)


@pytest.fixture(scope="session")
def stored_models():
    """Small models of every format version, trained on `support.halves`."""
    return sorted((Path(__file__).parents[1] / "data").glob("format-*.ccmodel"))
