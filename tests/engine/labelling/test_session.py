"""The panel's estimate against an outcome that is known, and what it shows first."""

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from support import halves, pixels_of, write_raster

from clickcover.engine.core.grid import Box
from clickcover.engine.io.image import ImageSource
from clickcover.engine.labelling import live_map, suggestions
from clickcover.engine.labelling.session import Session
from clickcover.engine.pipeline.tiling.plan import TilingSettings


def test_the_estimate_follows_the_map_although_the_user_clicks_its_least_sure_objects(scene, private_cache):
    session = Session(ImageSource((str(scene.image),)), TilingSettings())
    _, _, wkb, (codes,) = pyogrio.raw.read(scene.clicks, columns=["code"])
    first = np.concatenate([np.flatnonzero(codes == code)[:3] for code in np.unique(codes)])
    points, labels, area = shapely.get_coordinates(shapely.from_wkb(wkb))[first], codes[first] - 1, session.area
    with rasterio.open(scene.truth) as dataset:
        truth = dataset.read(1).astype(int) - 1
    for _ in range(45):
        fit = session.fit(points, labels, truth.max() + 1)
        asked = 1 + (suggestions.uncertainty(fit.probabilities) * (fit.clicked < 0))[1:].argmax()
        points = np.vstack([points, area.position(asked)])
        labels = np.append(labels, np.bincount(truth[area.segments == asked]).argmax())
    right, validation = (fit.labels[area.segments] == truth).mean(), fit.validation()
    assert validation.accuracy(fit.priors) < right - 0.1
    assert fit.expected_accuracy(validation, area.sizes) == pytest.approx(right, abs=0.05)


@pytest.mark.parametrize("whole", [False, True])
def test_what_is_on_screen_is_drawn_first_and_nearly_as_the_whole_map_will_be(scene, private_cache, monkeypatch, whole):
    monkeypatch.setattr(live_map, "QUICK_OBJECTS", 600)
    session, drawings = Session(ImageSource((str(scene.image),)), TilingSettings()), live_map.LiveMap()
    _, _, wkb, (codes,) = pyogrio.raw.read(scene.clicks, columns=["code"])
    points, colours = shapely.get_coordinates(shapely.from_wkb(wkb)), ["#000000"] * codes.max()
    first = np.concatenate([np.flatnonzero(codes == code)[:2] for code in np.unique(codes)[1:]])
    before = pixels_of(drawings.draw(session.fit(points[first], codes[first] - 1, codes.max()), colours))
    model, screen = session.fit(points, codes - 1, codes.max()), Box(0, 0, 384, 384) if whole else Box(50, 90, 200, 220)
    quick, part = pixels_of(drawings.draw_screen(model, colours, screen)), screen.within(session.area.box)
    assert "probabilities" not in vars(model)
    after = pixels_of(drawings.draw(model, colours))[part]
    assert np.mean(quick != after) < np.mean(before[part] != after) / (2 if whole else 20)


def test_the_first_objects_are_those_near_the_middle_of_the_view(tmp_path, private_cache):
    image = write_raster(tmp_path / "long.tif", np.tile(halves(), 25))
    session = Session(ImageSource((str(image),)), TilingSettings(tile_size=160))
    first = session.objects(np.array([[501_590, 5_299_990]]))
    assert first.box == (0, 896, 48, 1600) and 0 < first.count < session.objects().count / 2
