"""What Make map does with the corrections of the Edit tab."""

import pytest
from edit_cases import choose, sketch
from qgis.core import QgsRectangle
from rig import WATER, load_clicks, patch_at, user  # noqa: F401

from clickcover.ui.edit.editing import Mode

PIXEL_AREA = 0.25


def beside_water(*offsets):
    """Places that lie so many metres east and north of a point in the river."""
    return [(WATER[0] + east, WATER[1] + north) for east, north in offsets]


@pytest.fixture
def painted(user, tmp_path):
    """A map on whose river the user has painted a building of 6 by 4 metres."""
    user.open_image(tmp_path / "work" / "image.tif")
    user.start()
    load_clicks(user, tmp_path)
    user.make_map()
    user.panel.tabs.setCurrentWidget(user.panel.edit)
    user.canvas.setExtent(QgsRectangle(*beside_water((-15, -15))[0], *beside_water((15, 15))[0]))
    choose(user, "building")
    sketch(user, Mode.PAINT, beside_water((-3, -2), (3, -2), (3, 2), (-3, 2)))
    return user


def test_split_houses_stay_apart_when_more_clicks_make_them_larger(painted):
    user, houses = painted, beside_water((-2, 0), (2, 0))
    sketch(user, Mode.SPLIT, beside_water((0, -6), (0, 6)))
    assert len({patch_at(user, place)["segment"] for place in houses}) == 2

    user.panel.tabs.setCurrentWidget(user.tab)
    choose(user, "building")
    for place in beside_water(*((east, north) for east in (-1.5, 1.5) for north in (3, 5, 7))):
        user.click(place)
    user.make_map()
    west, east = (patch_at(user, place) for place in houses)
    assert west["class"] == east["class"] == "building"
    assert max(house.geometry().boundingBox().yMaximum() for house in (west, east)) > WATER[1] + 6
    assert west["segment"] != east["segment"]


def test_what_paint_leaves_of_earlier_paint_is_not_counted_as_a_building(painted):
    user = painted
    choose(user, "water")
    sketch(user, Mode.PAINT, beside_water((-5, -4), (5, -4), (5, -0.5), (0.5, 4), (-5, 4)))  # misses one corner
    user.panel.tabs.setCurrentWidget(user.tab)
    areas = [row["area_m2"] for row in user.make_map().getFeatures() if row["class"] == "building"]
    assert min(areas) > 4 * PIXEL_AREA
