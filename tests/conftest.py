"""Makes the checkout importable as `clickcover`, and keeps the tests' cache out of the user's."""

import os
import runpy
from pathlib import Path

import pytest

runpy.run_path(str(Path(__file__).resolve().parent.parent / "runtime" / "launch.py"))["import_package"]()
# DINOv2 would add seconds to every test that trains. Its own tests ask for it by name, or clear this variable.
os.environ.setdefault("CLICKCOVER_ENCODER", "light")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ.setdefault("CLICKCOVER_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session")
def shared():
    """The folder of real scenes and awkward files, which is not part of the project."""
    folder = Path(os.environ.get("CLICKCOVER_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared")
    if not (folder / "inputs").is_dir():
        pytest.skip(f"The real test files are not in {folder}; set CLICKCOVER_TEST_DATA.")
    return folder
