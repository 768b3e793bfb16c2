"""A run that fails at any stage says why, leaves nothing behind, and harms no earlier output."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import rasterio
from support import Heard

from clickcover.common.errors import CancelledError, ImageError, OutputError, SetupError, WorkerError
from clickcover.runtime.worker import processes
from clickcover.runtime.worker.client import Worker

STAGES = ["Describing objects", "Cross-validating", "Classifying", "Writing polygons"]
WINDOWS = sys.platform == "win32"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can limit another process's files.")
unix_only = pytest.mark.skipif(WINDOWS, reason="It needs Unix's permissions or its shell.")


def limit_files(pid, size=None):
    """None lifts the limit."""
    psutil.Process(pid).rlimit(psutil.RLIMIT_FSIZE, (size or psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))


class _Trap(Heard):
    """A listener that runs an action once, when a stage begins."""

    def __init__(self, stage, action):
        super().__init__()
        self.stage, self.action, self.sprung = stage, action, False

    def progress(self, fraction, text):
        if text.startswith(self.stage) and not self.sprung:
            self.sprung = True
            self.action()


class _Rig:
    """An earlier run's outputs, and a worker that is about to replace them."""

    def __init__(self, folder, scene, mapped, worker):
        self.out, self.temporary, self.worker = folder / "out", folder / "tmp", worker
        self.out.mkdir()
        files = {name: str(shutil.copy(getattr(mapped, name), self.out)) for name in ("output", "raster", "model")}
        self.image = Path(shutil.copy(scene.image, folder))
        self.options = {
            "image": str(self.image),
            "samples": str(scene.clicks),
            "seed": 1,
            "tile_size": 192,
            "simplify": 1,
            **files,
        }
        self.before = self.contents()

    def contents(self):
        return {path.name: path.is_file() and path.read_bytes() for path in self.out.iterdir()}

    def fails(self, error, words, listener):
        with pytest.raises(error, match=words), contextlib.closing(self.worker):
            self.worker.ask("map", self.options, listener)
        assert self.contents() == self.before
        assert not list(self.temporary.glob("clickcover*")) and not psutil.pid_exists(self.worker.pid)


@pytest.fixture
def rig(tmp_path, scene, mapped, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    python = Path(sys.executable)
    if sys.platform == "linux" and os.geteuid() == 0:  # root ignores permissions, unless it gives that right up
        python = tmp_path / "python"
        python.write_text(f'#!/bin/sh\nexec setpriv --bounding-set=-dac_override "{sys.executable}" "$@"\n')
        python.chmod(0o755)
    with contextlib.closing(Worker(python)) as worker:
        yield _Rig(tmp_path, scene, mapped, worker)


@pytest.mark.parametrize("stage", STAGES)
def test_a_killed_worker(rig, stage):
    rig.fails(
        WorkerError,
        ("ended with code" if WINDOWS else "killed by signal 9") + ".*Nothing was written",
        _Trap(stage, lambda: os.kill(rig.worker.pid, 9)),
    )


@pytest.mark.parametrize("stage", STAGES)
def test_cancel(rig, stage):
    trap = _Trap(stage, lambda: None)
    trap.cancelled = lambda: trap.sprung
    rig.fails(CancelledError, "Nothing was written", trap)


@linux_only
@pytest.mark.parametrize("stage", STAGES)
def test_a_full_disk(rig, stage):
    """A limit on the size of files makes writes fail as a full disk does."""
    rig.fails(
        OutputError,
        "cannot be written.*disk has space",
        _Trap(stage, lambda: limit_files(rig.worker.pid, 3000)),
    )


@linux_only
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_a_disk_that_fills_at_the_last_bytes(run, scene, tmp_path, suffix):
    output = tmp_path / f"objects{suffix}"
    run("segment", image=scene.image, output=output)
    whole = output.read_bytes()
    limit_files(run.worker.pid, len(whole) - 3)
    try:
        with pytest.raises(OutputError, match="cannot be written"):
            run("segment", image=scene.image, output=output)
    finally:
        limit_files(run.worker.pid)
    if suffix == ".gpkg":  # this limit, unlike a full disk, also stops the rollback, which the next reader finishes
        with contextlib.closing(sqlite3.connect(output)) as database:
            database.execute("PRAGMA integrity_check")
    assert output.read_bytes() == whole


@pytest.mark.parametrize("stage", [None, *STAGES[:2]])
def test_a_truncated_image(rig, stage):
    """Later stages of this run no longer read the image."""

    def truncate():
        os.truncate(rig.image, 30_000)

    rig.options["method"] = "bobic"
    rig.options["steps"] = 2
    rig.fails(
        ImageError,
        r"image\.tif cannot be read.*copy it again",
        _Trap(stage.replace("Cross-validating", "Training"), truncate) if stage else truncate() or Heard(),
    )


def test_a_truncated_jpeg_is_not_mapped_as_grey(run, scene, tmp_path):
    with (
        rasterio.open(scene.image) as source,
        rasterio.open(tmp_path / "p.jpg", "w", "JPEG", 384, 384, 3, dtype="uint8") as photo,
    ):
        photo.write(source.read([1, 2, 3]))
    os.truncate(tmp_path / "p.jpg", 8000)
    with pytest.raises(ImageError, match=r"p\.jpg cannot be read"):
        run("segment", image=tmp_path / "p.jpg", output=tmp_path / "s.gpkg")


@unix_only
def test_a_read_only_folder(rig):
    rig.out.chmod(0o555)
    rig.fails(OutputError, r"map\.gpkg cannot be written.*writable", Heard())


@unix_only
@pytest.mark.parametrize("stage", STAGES)
def test_a_folder_that_turns_read_only_is_cleaned_by_the_next_run(rig, run, stage):
    with pytest.raises(OutputError, match=r"cannot be written.*writable"):
        rig.worker.ask("map", rig.options, _Trap(stage, lambda: rig.out.chmod(0o555)))
    assert {name: data for name, data in rig.contents().items() if data} == rig.before
    rig.out.chmod(0o755)
    run("map", **rig.options)
    assert rig.contents().keys() == rig.before.keys()


def test_the_worker_ends_with_its_parent(rig):
    command = [
        sys.executable,
        processes.LAUNCHER,
        "engine.cli",
        "map",
        rig.image,
        rig.options["samples"],
        "--method",
        "tuned",
    ]
    with subprocess.Popen([*command, "--output", rig.options["output"]], stderr=subprocess.PIPE, text=True) as parent:
        next(line for line in parent.stderr if "Labelled objects" in line)
        workers = psutil.Process(parent.pid).children(recursive=WINDOWS)  # there, each Python has a launcher
        parent.kill()
    _, alive = psutil.wait_procs(workers, timeout=20)
    assert len(workers) >= 3 if WINDOWS else len(workers) == 1
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
    if WINDOWS:  # a venv's launcher takes all its children along at once, so the next run must clean up
        assert {name: data for name, data in rig.contents().items() if data} == rig.before
        rig.worker.ask("map", rig.options, Heard())
        assert rig.contents().keys() == rig.before.keys()
        return
    assert rig.contents() == rig.before and not list(rig.temporary.glob("clickcover*"))


@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        ("import a_library_that_nobody_has", SetupError, "lacks the library 'a_library_that_nobody_has'"),
        ("raise ImportError('DLL load failed')", SetupError, "is there but cannot be loaded: DLL load failed"),
        ("e = OSError('c10.dll'); e.winerror = 1114; raise e", SetupError, r"c10\.dll.*Visual C\+\+ runtime"),
        ("from clickcover.common import nothing", WorkerError, r"an internal error.*last-fault\.txt"),
        ("[][0]", WorkerError, r"an internal error \(IndexError.*last-fault\.txt"),
    ],
)
@unix_only
@pytest.mark.worker
def test_a_library_that_fails_to_load_is_not_reported_as_an_internal_error(
    scene, tmp_path, monkeypatch, source, error, words
):
    """A module that shadows the real one simulates a damaged installation."""
    (tmp_path / "safetensors.py").write_text(source)
    (python := tmp_path / "python").write_text(f'#!/bin/sh\nPYTHONPATH="{tmp_path}" exec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path))
    options = {"image": str(scene.image), "samples": str(scene.clicks), "output": str(tmp_path / "m")}
    with contextlib.closing(Worker(python)) as worker, pytest.raises(error, match=words):
        worker.ask("train", options, heard := Heard())
    if error is WorkerError:
        assert "storage.py" in (tmp_path / "last-fault.txt").read_text() and "Traceback" in heard
