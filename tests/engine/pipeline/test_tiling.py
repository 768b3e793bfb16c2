"""Large images, many images, stopped runs and clusters."""

import contextlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from support import Heard, accuracy, burnt, halves, painted, read_vector, write_raster, write_vector

from clickcover.common.errors import OutputError, WorkerError
from clickcover.runtime.worker.client import Worker
from clickcover.tools.demo import demo_scene


@pytest.fixture(scope="module")
def wide(run, mapped, tmp_path_factory):
    """An image of 25 tiles, and its map."""
    folder = tmp_path_factory.mktemp("wide")
    demo_scene.write_scene(folder, 800)
    options = {"image": str(folder / "image.tif"), "model": str(mapped.model), "tile_size": 160}
    run("classify", output=folder / "map.gpkg", **options)
    return options, read_vector(folder / "map.gpkg")


def _assert_same(layer, other):
    assert shapely.equals_exact(layer.shapes, other.shapes).all()
    assert all(np.array_equal(values, other.fields[name]) for name, values in layer.fields.items())


def test_tiles_leave_no_seams(run, wide, tmp_path):
    options, tiled = wide
    run("classify", **{**options, "tile_size": 1024}, output=tmp_path / "whole.gpkg")
    whole, ids = read_vector(tmp_path / "whole.gpkg"), burnt(tiled, options["image"], tiled.fields["segment"])
    borders = (ids[:, 1:] != ids[:, :-1]).mean(axis=0) + (ids[1:] != ids[:-1]).mean(axis=1)
    assert borders[159::160].mean() < 1.2 * borders.mean() and len(np.unique(ids)) == len(tiled.shapes)
    assert np.mean(np.equal(*(burnt(layer, options["image"], layer.fields["code"]) for layer in (tiled, whole)))) > 0.98


def test_an_extent_and_a_mask_limit_the_work(run, scene, mapped, tmp_path):
    extent, disc = [500_020, 5_299_900, 500_120, 5_299_980], shapely.Point(500_100, 5_299_900).buffer(60)
    run("classify", image=scene.image, model=mapped.model, extent=extent, output=tmp_path / "e.gpkg")
    assert shapely.union_all(read_vector(tmp_path / "e.gpkg").shapes).equals(shapely.box(*extent))
    mask = write_vector(tmp_path / "mask.gpkg", [disc], name=["disc"])
    run("segment", image=scene.image, mask=mask, tile_size=128, output=tmp_path / "m.gpkg")
    assert np.array_equal(*(burnt(read_vector(path), scene.image) for path in (mask, tmp_path / "m.gpkg")))


def test_training_reads_only_around_the_samples(run, scene, tmp_path):
    """The image is 400 million pixels, and all but the scene's corner is void."""
    with (
        rasterio.open(scene.image) as source,
        rasterio.open(
            tmp_path / "huge.tif",
            "w",
            **{
                **source.profile,
                "width": 20_000,
                "height": 20_000,
                "tiled": True,
                "blockxsize": 256,
                "blockysize": 256,
                "nodata": 0,
            },
            sparse_ok=True,
        ) as huge,
    ):
        huge.write(source.read(), window=rasterio.windows.Window(0, 0, 384, 384))
    assert (
        run(
            "train", image=tmp_path / "huge.tif", samples=scene.clicks, output=tmp_path / "m.ccmodel", bands="r,g,b,nir"
        )["accuracy"]
        > 0.85
    )
    assert sum(text.startswith("Describing objects") for text in run.heard.texts) == 2


def test_a_folder_of_adjoining_files_maps_as_one_image(run, scene, mapped, tmp_path):
    (tmp_path / "tiles").mkdir()
    with rasterio.open(scene.image) as source:
        for left, right in ((0, 150), (150, 384)):
            write_raster(
                tmp_path / "tiles" / f"{left}.tif",
                source.read()[..., left:right],
                source.transform @ Affine.translation(left, 0),
                descriptions=source.descriptions,
            )
    run("classify", image=tmp_path / "tiles", model=mapped.model, output=tmp_path / "m.gpkg")
    assert shapely.equals_exact(read_vector(tmp_path / "m.gpkg").shapes, read_vector(mapped.output).shapes).all()
    run(
        "map",
        image=tmp_path / "tiles" / "0.tif",
        more_images=[str(tmp_path / "tiles" / "150.tif")],
        samples=scene.clicks,
        output=tmp_path / "m.gpkg",
    )
    assert accuracy(tmp_path / "m.gpkg", scene) > 0.92 and "Dropped" not in run.heard


def test_separate_images_share_one_model(run, tmp_path):
    far = Affine(1, 0, 600_000.3, 0, -1, 5_300_000)
    dark, bright = (
        write_raster(tmp_path / "dark.tif", halves()[..., :32]),
        write_raster(tmp_path / "bright.tif", halves()[..., 32:], far),
    )
    clicks = write_vector(
        tmp_path / "c.gpkg",
        shapely.points([(500_005, 5_299_990), (600_005, 5_299_990)]),
        **{"class": ["dark", "bright"]},
    )
    options = {
        "image": dark,
        "more_images": [str(bright)],
        "samples": clicks,
        "output": tmp_path / "m.gpkg",
        "segmenter": "slic",
    }
    run("map", **options)
    assert [np.unique(painted(options["output"], image, ["dark", "bright"])).tolist() for image in (dark, bright)] == [
        [1],
        [2],
    ]
    with pytest.raises(OutputError, match="cannot share a class raster"):
        run("map", **options, raster=tmp_path / "m.tif")


class _Midway(Heard):
    def __init__(self, action):
        super().__init__()
        self._action, self._done = action, 0

    def progress(self, fraction, text):
        self._done += text.startswith("Classifying")
        if self._done == 9:
            self._done += 1
            self._action()


def test_a_killed_run_goes_on_from_its_finished_tiles(run, wide, tmp_path):
    options = {**wide[0], "output": str(tmp_path / "m.gpkg"), "work_folder": str(tmp_path / "work")}
    with contextlib.closing(Worker(Path(sys.executable))) as worker, pytest.raises(WorkerError):
        worker.ask("classify", options, _Midway(lambda: os.kill(worker.pid, 9)))
    run("classify", **options)
    assert 8 <= int(next(line for line in run.heard.lines if "finished tiles of 25" in line).split()[2]) < 25
    _assert_same(read_vector(options["output"]), wide[1])
    assert not list((tmp_path / "work").iterdir())


def test_a_cluster_makes_the_local_map_also_when_a_worker_is_killed(run, wide, cluster, scene, mapped, tmp_path):
    address, workers = cluster
    remote = {"scheduler": address, "work_folder": str(tmp_path / "work"), "output": str(tmp_path / "m.gpkg")}
    run("map", image=scene.image, samples=scene.clicks, **remote)
    assert "Tiles run on 2 workers" in run.heard
    _assert_same(read_vector(remote["output"]), read_vector(mapped.output))
    for listener in (Heard(), _Midway(workers[0].kill)):
        result = run.worker.ask("classify", {**wide[0], **remote}, listener)
        _assert_same(read_vector(remote["output"]), wide[1])
        assert "encoder" not in result["_seconds"]
    assert workers[0].poll() is not None


def test_a_study_area_limits_the_map_but_not_the_samples(run, scene, mapped, tmp_path):
    area = write_vector(tmp_path / "area.gpkg", [shapely.Point(500_100, 5_299_900).buffer(30)])
    files = {"output": tmp_path / "m.gpkg", "model": tmp_path / "m.ccmodel"}
    run("map", image=scene.image, samples=scene.clicks, study_area=area, **files)
    assert np.array_equal(*(burnt(read_vector(path), scene.image) for path in (area, files["output"])))
    assert files["model"].read_bytes() == mapped.model.read_bytes()
