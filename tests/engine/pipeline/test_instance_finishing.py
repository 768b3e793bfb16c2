"""Each instance is one polygon of a valid coverage, and no other polygon has a counted class."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from shapely import affinity
from test_finishing import FEWER, SEEDS, SIDES, Finished, random_map, shapes

from clickcover.engine.cartography.faces import Overlays
from clickcover.engine.cartography.instances import Instances, Verdicts
from clickcover.engine.core.grid import Box
from clickcover.engine.core.rasterize import burn

HOUSE, GRASS, ROAD = 1, 2, 3
AREA = Box(0, 0, 80, 120)
ROW = [shapely.box(10 + 16 * step, 20, 26 + 16 * step, 40) for step in range(6)]


def instances(outlines, confidence=0.8, examples=()):
    count = len(outlines)
    is_example = np.isin(np.arange(count), examples)
    return Instances(np.array(outlines, object), np.full(count, HOUSE), np.zeros(count) + confidence, is_example)


def verdicts(*rows):
    return Verdicts(
        np.array([row[0] for row in rows], object), np.full(len(rows), HOUSE), np.array([row[1] for row in rows])
    )


def village(found, unclaimed=(), **options):
    """Grass, with house ground under the `found` instances and the `unclaimed` shapes."""
    found = found if isinstance(found, Instances) else instances(found)
    classes = np.where(burn(np.array([*found.geometries, *unclaimed], object), AREA) > 0, HOUSE, GRASS).astype(np.int32)
    result = Finished(classes, counted=(HOUSE,), instances=found, **{"block_side": 28, **options})
    if "overlays" not in options or options["overlays"].study_area is None:
        result.assert_covers(classes.size)
    result.houses = result.polygons[result.classes == HOUSE]
    return result


def best_overlaps(wanted, found):
    wanted = np.array(wanted, object)[:, None]
    return (shapely.area(shapely.intersection(wanted, found)) / shapely.area(shapely.union(wanted, found))).max(axis=1)


@FEWER
@given(SEEDS, SIDES)
def test_any_instances_on_any_map_give_a_coverage_with_one_polygon_for_each(seed, side):
    classes, random = random_map(seed, void=seed % 2), np.random.default_rng(seed)
    boxes = [
        shapely.box(x, y, x + random.uniform(1, 16), y + random.uniform(1, 16))
        for x, y in random.uniform(-5, 50, (20, 2))
    ]
    outlines = [affinity.rotate(box, random.uniform(0, 90)) for box in boxes]
    found, judged = (
        instances(outlines[:17], random.random(17), [0, 1]),
        verdicts(*zip(outlines[17:], [True, False, True], strict=True)),
    )
    square = (HOUSE,) * (seed % 3 == 0)
    result = Finished(classes, counted=(HOUSE,), instances=found, verdicts=judged, block_side=side, square=square)
    result.assert_covers(np.count_nonzero(classes))
    numbers = result.patches.instances
    assert np.array_equal(numbers > 0, result.classes == HOUSE)
    assert len(set(numbers[numbers > 0])) == (numbers > 0).sum()


@pytest.mark.parametrize("side", [28, 1024])
def test_touching_houses_stay_apart_across_blocks(side):
    result = village(ROW, block_side=side)
    assert len(result.houses) == 6 and best_overlaps(ROW, result.houses).min() > 0.95


def test_an_example_wins_over_a_surer_instance_and_a_double_goes():
    outlines = [shapely.box(10, 10, 30, 30), shapely.box(25, 10, 50, 30), shapely.box(32, 12, 53, 30)]
    result = village(instances(outlines, np.array([0.1, 0.9, 0.5]), examples=[0]))
    assert len(result.houses) == 2 and result.at((27, 20)) == result.at((12, 20))


def test_a_thin_gap_joins_the_instances_and_other_unclaimed_ground_takes_its_next_class():
    apart = [house.buffer(-1) for house in ROW]
    result = village(apart, [*ROW, shapely.box(5, 50, 100, 75), shapely.box(108, 5, 113, 10)])
    assert len(result.houses) == 6 and shapely.union_all(result.houses).geom_type == "Polygon"
    assert result.classes[result.at((50, 60), (110, 7))].tolist() == [GRASS, GRASS]


def test_unclaimed_ground_becomes_an_instance_only_if_it_is_like_the_others_and_was_not_removed():
    like, thin = shapely.box(20, 52, 36, 72), shapely.box(50, 60, 104, 66)
    result = village(ROW, [like, thin])
    assert len(result.houses) == 7 and best_overlaps([like], result.houses) > 0.9
    assert len(village(ROW, [like], verdicts=verdicts((like, False))).houses) == 6
    assert len(village(ROW[:3], [like]).houses) == 3


def test_squared_neighbours_share_a_wall():
    random = np.random.default_rng(0)
    turned = [affinity.rotate(house, 12, origin=(40, 20)) for house in ROW]
    rough = [
        shapely.transform(
            house.buffer(-0.5).segmentize(2), lambda xy: xy + 0.6 * np.sin(xy[:, ::-1] * random.uniform(1, 2))
        )
        for house in turned
    ]
    result = village(rough, square=(HOUSE,))
    houses = result.polygons[result.at(*shapely.get_coordinates(shapely.centroid(turned)))]
    assert len(result.houses) == 6 and best_overlaps(turned, houses).min() > 0.85
    assert shapely.length(shapely.intersection(houses[1:], houses[:-1])).min() > 16
    assert shapely.get_num_coordinates(shapely.simplify(houses, 0.1)).max() <= 13


def test_kept_outlines_are_exact_and_removed_ones_stay_away():
    merged, redrawn = shapely.union(ROW[0], ROW[1]), shapely.Point(50.3, 30.2).buffer(7.5)
    added = shapely.box(20, 50, 40, 70)
    result = village(
        ROW, verdicts=verdicts((merged, True), (added, True), (redrawn, True), (ROW[4], False), (added, False))
    )
    assert len(result.houses) == 4 and best_overlaps([merged, redrawn], result.houses).min() > 0.999
    assert result.classes[result.at((82, 30), (30, 60))].tolist() == [GRASS, GRASS]


def test_paint_adds_to_an_instance_makes_one_or_takes_it_away():
    wing, new = shapely.box(12, 38, 22, 46), shapely.box(40, 55, 60, 75)
    paint = shapes((wing, HOUSE), (new, HOUSE), (ROW[5].buffer(-0.7), ROAD), (shapely.box(40, 22, 75, 30), HOUSE))
    result = village(ROW, overlays=Overlays(corrections=paint))
    assert len(result.houses) == 6 and result.at((15, 44)) == result.at((15, 30))
    assert result.classes[result.at((50, 65), (98, 30))].tolist() == [HOUSE, ROAD]


def test_a_cut_makes_two_instances_but_no_strip_beside_a_border_that_is_already_there():
    cuts = shapes(*((shapely.LineString([(x, 14), (x, 46)]), HOUSE) for x in (26, 60)))
    result = village([shapely.union(ROW[0], ROW[1]), *ROW[2:]], overlays=Overlays(cuts=cuts))
    assert len(result.houses) == 6 and best_overlaps(ROW, result.houses).min() > 0.9


def test_an_instance_belongs_to_the_study_area_if_its_centre_does():
    study_area = shapely.box(0, 0, 64, 80).difference(shapely.box(12, 10, 14, 50))
    result = village(ROW, overlays=Overlays(study_area=shapes((study_area, 1))))
    result.assert_covers(study_area.area)
    assert len(result.houses) == 3
