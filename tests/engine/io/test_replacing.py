"""Outputs replace the old ones whole or not at all."""

import contextlib
import os
import sqlite3
import subprocess
import sys

import pyogrio
import pytest
from support import halves, read_vector, two_clicks, write_raster

from clickcover.common.errors import OutputError
from clickcover.engine.io.outputs import Outputs


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@contextlib.contextmanager
def held(path):
    """The file can be neither moved nor replaced, as on Windows while another program has it open."""
    if sys.platform == "win32":
        with path.open("rb"):
            yield
        return
    if subprocess.run(["chattr", "+i", path], capture_output=True).returncode:
        pytest.skip("Files cannot be made immutable here.")
    try:
        yield
    finally:
        subprocess.run(["chattr", "-i", path], check=True)


def write_all(folder, text):
    with Outputs({"output": str(folder / "map.shp"), "raster": str(folder / "map.tif")}) as outputs:
        for name, suffixes in (("output", (".shp", ".dbf", ".shx")), ("raster", (".tif",))):
            with outputs.writing(name) as target:
                for suffix in suffixes:
                    target.with_suffix(suffix).write_text(text)


@pytest.fixture
def old(tmp_path):
    write_all(tmp_path, "old")
    for name in ("map.PRJ", "map.qix", "map.tif.aux.xml", "map.tif.msk", "map.qml", "map2.dbf"):
        (tmp_path / name).write_text("old")
    return contents(tmp_path)


def test_stale_sidecars_go_with_their_file(tmp_path, old):
    write_all(tmp_path, "new")
    new = dict.fromkeys(("map.shp", "map.dbf", "map.shx", "map.tif"), b"new")
    assert contents(tmp_path) == {**new, "map.qml": b"old", "map2.dbf": b"old"}


@pytest.mark.parametrize("name", ["map.shp", "map.dbf", "map.PRJ", "map.tif", "map.tif.aux.xml"])
def test_one_held_file_leaves_every_output_as_it_was(tmp_path, old, name):
    with held(tmp_path / name), pytest.raises(OutputError, match="no other program holds the file"):
        write_all(tmp_path, "new")
    assert contents(tmp_path) == old


def test_old_files_that_a_killed_run_had_moved_aside_come_back(tmp_path, old):
    with contextlib.suppress(KeyError), Outputs({"raster": str(tmp_path / "map.tif")}) as outputs:
        with outputs.writing("raster") as target:
            os.renames(tmp_path / "map.tif", f"{target.parent}-old/map.tif")
        raise KeyError
    with contextlib.suppress(KeyError), Outputs({"raster": str(tmp_path / "map.tif")}):
        raise KeyError
    assert contents(tmp_path) == old


def test_a_refused_geopackage_undoes_the_run_and_the_next_goes_on_from_its_work(run, tmp_path):
    out = tmp_path / "out"
    options = {"image": write_raster(tmp_path / "i.tif", halves()), "samples": two_clicks(tmp_path / "c.gpkg")}
    options |= {"output": out / "map.gpkg", "raster": out / "map.tif", "model": out / "m", "report": out / "r.html"}
    run("map", **options)
    with contextlib.closing(sqlite3.connect(out / "map.gpkg")) as database, database:
        database.execute("UPDATE gpkg_contents SET data_type = 'tiles'")
    before = contents(out)
    with pytest.raises(OutputError, match="already has a raster or table"):
        run("map", **options, seed=1)
    assert contents(out) == before
    (out / "map.gpkg").unlink()
    run("map", **options, seed=1)
    assert "an unfinished run had trained" in run.heard and "1 finished tile of 1" in run.heard
    assert contents(out)["m"] != before["m"]
    run("map", **options, seed=1)
    assert "Continuing from" not in run.heard


def test_a_map_written_twice_keeps_its_metadata(run, tmp_path):
    options = {"image": write_raster(tmp_path / "i.tif", halves()), "output": tmp_path / "map.gpkg"}
    for names in (("a", "b"), ("c", "d"), ("e", "f")):
        run("map", samples=two_clicks(tmp_path / "c.gpkg", names=names), **options)
        assert f'"name": "{names[0]}"' in pyogrio.read_info(options["output"], "map")["layer_metadata"]["clickcover"]
    with contextlib.closing(sqlite3.connect(options["output"])) as database:
        assert database.execute("SELECT count(*) FROM gpkg_metadata").fetchone() == (1,)


def test_two_outputs_share_a_geopackage_new_or_old(run, tmp_path):
    image, path = write_raster(tmp_path / "i.tif", halves()), tmp_path / "both.gpkg"
    for _ in range(2):
        count = run("patches", image=image, output=f"{path}|layername=squares", axes=f"{path}|layername=axes")[
            "patches"
        ]
        assert len(read_vector(path, "squares").shapes) == count and len(read_vector(path, "axes").shapes)
