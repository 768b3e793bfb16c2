"""Counted classes in the document: examples, kept and removed outlines, and the tools that make them."""

import math
import random
from dataclasses import replace

import pytest
from osgeo import ogr
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsPointXY, QgsProject, QgsVectorLayer
from small_map import CRS, GRASS, HOUSE, ODD, at, box, check_coverage, line, on_disk, point, sizes, stored

from clickcover.common.paths import split_layer
from clickcover.ui.bridge.layer_files import exported_copy
from clickcover.ui.bridge.tables import create_table, open_table
from clickcover.ui.document.commands.classes import (
    ClassCounted,
    ClassDeleted,
    ClassesMerged,
    ClassRenamed,
    ClassSquared,
)
from clickcover.ui.document.commands.corrections import (
    GroundPainted,
    InstanceDrawn,
    InstanceRemoved,
    PatchesMerged,
    PatchesSplit,
    PatchReclassed,
)
from clickcover.ui.document.commands.instances import ExampleCleared, ExamplesAdded, FindRejected
from clickcover.ui.document.commands.labels import SamplesLabelled, SettingsChanged
from clickcover.ui.document.commands.plots import CountsEstimated, MarkAdded, MarkRemoved, PlotChecked, PlotsDrawn
from clickcover.ui.document.outlines import Outline
from clickcover.ui.document.plots import MISSED, PlotMark
from clickcover.ui.document.right_angles import squared
from clickcover.ui.document.training_samples import training_samples

SHED = (60, 60, 70, 70)


@pytest.fixture
def counting(village):
    village.do(ClassCounted(HOUSE, True))
    return village


def crs():
    return QgsCoordinateReferenceSystem(CRS)


def polygon(*places):
    return QgsGeometry.fromPolygonXY([at(*places)])


def place(x, y):
    return tuple(at((x, y))[0])


def add_example(document, *corners):
    assert document.do(ExamplesAdded([Outline("house", box(*corners))], crs()))


def outlines(document, table):
    """(class, area, kept) of each row of a table, read afresh."""
    rows = open_table(document.files.samples.path, table).getFeatures()
    return [(row["class"], round(row.geometry().area()), table == "examples" or bool(row["kept"])) for row in rows]


def has_right_angles(shape):
    ring = [complex(corner.x(), corner.y()) for corner in shape.vertices()]
    steps = [end - start for start, end in zip(ring, ring[1:])]
    return all(abs(((step / steps[0]) / abs(step / steps[0])) ** 4 - 1) < 1e-3 for step in steps)


def houses(document):
    return [row.geometry() for row in document.map.getFeatures() if row["class"] == "house"]


def test_a_line_that_ends_just_inside_a_patch_splits_it_and_is_stored_with_its_overshoot(village):
    assert village.do(PatchesSplit(line((20, 11), (20, 18.5)))) and sizes(village, HOUSE) == [100, 100, 200]
    ((_, cut),) = stored(village, "cuts")
    assert cut.length() == pytest.approx(10 + 2 * 6 * 0.5, abs=0.1)
    check_coverage(village)


def test_a_long_line_cuts_only_the_class_that_it_is_meant_for(village):
    village.do(ClassSquared(HOUSE, True))
    village.do(GroundPainted(box(10, 24, 40, 30), ODD))
    assert village.do(PatchesSplit(line((20, -1), (20, 31))))
    assert (sizes(village, HOUSE), sizes(village, ODD), len(sizes(village, GRASS))) == ([100, 100, 200], [180], 1)
    check_coverage(village)


@pytest.mark.parametrize("counted", [False, True])
def test_patches_that_nearly_touch_are_merged_by_the_working_pixel(village, counted):
    village.do(ClassCounted(HOUSE, counted))
    village.do(GroundPainted(box(44, 10, 50, 20), HOUSE))
    merging = PatchesMerged(point(20, 15), point(47, 15), HOUSE)
    assert not village.do(merging)
    village.do(SettingsChanged(replace(village.settings, detail=2)))
    assert village.do(merging) and sizes(village, HOUSE) == [100, 400]
    check_coverage(village)


@pytest.mark.parametrize("counted", [False, True])
def test_painted_and_split_houses_of_a_squared_class_have_right_angles(village, counted):
    village.do(ClassCounted(HOUSE, counted))
    village.do(GroundPainted(polygon((10, 70), (40, 72), (39, 85), (10.5, 82)), HOUSE))
    village.do(ClassSquared(HOUSE, True))
    assert sum(map(has_right_angles, houses(village))) == 2
    assert village.do(PatchesSplit(line((24, 72), (26, 82.5))))
    assert village.do(PatchesSplit(line((19, 8), (21, 22))))
    assert village.do(GroundPainted(polygon((60, 30), (80, 36), (77.5, 46), (57, 39)), HOUSE))
    assert len(houses(village)) == 6 and all(map(has_right_angles, houses(village)))
    check_coverage(village)


@pytest.mark.parametrize("seed", range(5))
def test_a_ragged_wing_is_squared_along_its_own_direction(application, seed):
    chance = random.Random(seed)
    true = polygon((0, 0), (30, 0), (30, 10), (12, 10), (12, 24), (0, 24))
    true.rotate(chance.uniform(0, 90), at((0, 0))[0])
    corners = [(corner.x(), corner.y()) for corner in true.densifyByDistance(2).asPolygon()[0]][:-1]
    ragged = QgsGeometry.fromPolygonXY(
        [[QgsPointXY(x + chance.uniform(-0.4, 0.4), y + chance.uniform(-0.4, 0.4)) for x, y in corners]]
    )
    result = squared(ragged, 0.5)
    assert has_right_angles(result) and len(result.asPolygon()[0]) == 7
    assert result.symDifference(true).area() < 0.06 * true.area()


def test_a_drawn_instance_stays_apart_and_replaces_the_one_that_it_redraws(counting):
    assert counting.do(InstanceDrawn(box(38, 10, 50, 20), HOUSE)) and sizes(counting, HOUSE) == [100, 120, 280]
    assert counting.do(InstanceDrawn(box(42, 8, 50, 20), HOUSE)) and sizes(counting, HOUSE) == [96, 100, 280]
    assert outlines(counting, "instances") == [("house", 96, True)] and len(sizes(counting, GRASS)) == 1
    check_coverage(counting)


def test_split_and_merged_instances_are_stored_whole_in_place_of_their_example(counting):
    add_example(counting, 10, 10, 40, 20)
    counting.do(PatchesSplit(line((20, 5), (20, 25))))
    assert sorted(outlines(counting, "instances")) == [("house", 100, True), ("house", 200, True)]
    assert not outlines(counting, "examples") and not stored(counting, "cuts")
    counting.do(PatchesMerged(point(15, 15), point(30, 15), HOUSE))
    assert outlines(counting, "instances") == [("house", 300, True)] and sizes(counting, HOUSE) == [100, 300]


@pytest.mark.parametrize(
    "command",
    [
        lambda: InstanceRemoved(point(65, 65)),
        lambda: PatchReclassed(point(65, 65), GRASS),
        lambda: GroundPainted(box(55, 55, 75, 75), GRASS),
    ],
)
def test_a_removed_instance_takes_its_example_and_its_click_along_until_it_is_undone(counting, command):
    counting.do(SamplesLabelled({place(65, 65): "house"}))
    add_example(counting, *SHED)
    before = on_disk(counting)
    assert counting.do(command()) and sizes(counting, HOUSE) == [300] and not counting.counts
    assert outlines(counting, "instances") == [("house", 100, False)]
    check_coverage(counting)
    counting.undo()
    assert on_disk(counting) == before and counting.counts["house"] == 2 and not outlines(counting, "instances")


def test_the_latest_word_on_a_place_wins(counting):
    counting.do(SamplesLabelled({place(65, 65): "grass"}))
    counting.do(GroundPainted(box(55, 55, 75, 75), GRASS))
    add_example(counting, *SHED)
    assert not counting.samples and not outlines(counting, "instances")
    assert not any(paint.contains(point(65, 65)) for _, paint in stored(counting, "corrections"))
    counting.do(ExampleCleared(Outline("house", box(*SHED)), crs()))
    assert not outlines(counting, "examples") and not outlines(counting, "instances")


def test_outlines_and_the_tick_follow_renames_merges_deletes_and_undo(counting):
    add_example(counting, *SHED)
    counting.do(FindRejected(box(0, 0, 5, 5), crs(), HOUSE))

    def names():
        return [name for table in ("examples", "instances") for name, *_ in outlines(counting, table)]

    counting.do(ClassRenamed(HOUSE, numbered := replace(HOUSE, name="7", code=7)))
    assert names() == ["7", "7"] and counting.counted == [numbered]
    counting.do(ClassesMerged(numbered, ODD))
    assert names() == [ODD.name] * 2
    counting.do(ClassDeleted(ODD))
    assert names() == []
    for _ in range(3):
        counting.undo()
    assert names() == ["house"] * 2 and counting.counted == [HOUSE]


def test_edits_of_the_map_in_qgis_become_kept_and_removed_outlines(counting):
    add_example(counting, *SHED)
    layer = counting.map
    assert layer.startEditing() and layer.deleteFeature(3)
    layer.splitFeatures(at((20, 5), (20, 25)))
    assert layer.commitChanges()
    assert outlines(counting, "instances") == [("house", 100, False), ("house", 200, True), ("house", 100, True)]
    assert not outlines(counting, "examples") and not stored(counting, "cuts")


def test_an_example_that_is_added_in_qgis_counts_and_is_not_overwritten(counting):
    add_example(counting, *SHED)
    layer = QgsProject.instance().addMapLayer(open_table(counting.files.samples.path, "examples"))
    counting.find_layers()
    changes, row, shape = [], QgsFeature(layer.fields()), box(0, 0, 2, 2)
    counting.changed.connect(changes.append)
    shape.convertToMultiType()
    row.setGeometry(shape)
    row["class"] = "House"
    assert layer.startEditing() and layer.addFeature(row) and layer.commitChanges() and changes
    add_example(counting, 80, 80, 83, 83)
    assert counting.counts["house"] == 3 and [area for _, area, _ in outlines(counting, "examples")] == [100, 4, 9]


def test_the_algorithms_get_each_example_once_and_the_removed_outlines(counting):
    counting.do(SamplesLabelled({place(65, 65): "house", place(20, 15): "house", place(1, 1): "grass"}))
    add_example(counting, *SHED)
    counting.do(InstanceDrawn(box(80, 80, 83, 83), HOUSE))
    counting.do(FindRejected(box(5, 5, 7, 7), crs(), HOUSE))
    # An algorithm opens the file as a layer, and gives the worker a copy of that.
    file = ogr.Open(str(split_layer(exported_copy(QgsVectorLayer(training_samples(counting.files))))[0]))
    found = [(row["class"], math.ceil(QgsGeometry.fromWkt(row.geometry().ExportToWkt()).area())) for row in file[0]]
    assert found == [("house", 0), ("grass", 0), ("house", 100), ("house", 9)]
    file = ogr.Open(str(split_layer(exported_copy(QgsVectorLayer(counting.files.samples.corrections.exported())))[0]))
    assert [row["kept"] for row in file.GetLayerByName("instances")] == [1, 0]


def test_random_corrections_of_instances_leave_a_coverage_and_can_all_be_undone(counting):
    chance, before = random.Random(3), on_disk(counting)
    counting.do(ClassSquared(HOUSE, True))
    last = counting.next_undo
    for _ in range(20):
        x, y = chance.uniform(10, 50), chance.uniform(10, 30)
        near = [(x + chance.uniform(-14, 14), y + chance.uniform(-14, 14)) for _ in range(4)]
        inside = [house.pointOnSurface() for house in houses(counting)] or [point(x, y)]
        commands = [
            InstanceDrawn(polygon(*near).convexHull(), HOUSE),
            InstanceDrawn(box(x, y, x + 8, y + 6), HOUSE),
            GroundPainted(polygon(*near), ODD),
            PatchesSplit(line(*near[:2])),
            PatchesMerged(chance.choice(inside), chance.choice(inside), HOUSE),
            InstanceRemoved(chance.choice(inside)),
        ]
        counting.do(chance.choice(commands))
        check_coverage(counting)
    while counting.next_undo is not last:
        counting.undo()
    assert on_disk(counting) == before and not len(counting.files.samples.corrections)


def draw_plots(document):
    """One plot, as `sample` leaves it."""
    path = document.file("plots", ".gpkg")
    create_table(path, "plots", "Polygon?field=plot:integer&field=checked:integer", crs())
    create_table(path, "marks", "Point?field=plot:integer&field=class:string&field=kind:string", crs())
    layer = open_table(path, "plots")
    row = QgsFeature(layer.fields())
    row.setGeometry(box(0, 0, 50, 50))
    row["plot"], row["checked"] = 1, 0
    assert layer.dataProvider().addFeatures([row])[0]
    del layer
    document.do(PlotsDrawn(path, document.files.map.revision))
    return document.files.plots.plots()[0]


def test_plots_and_their_count_follow_a_rename_and_hold_only_for_their_map_and_marks(counting):
    plot, plots = draw_plots(counting), counting.files.plots
    counting.do(MarkAdded(plot, PlotMark(1, "house", MISSED, point(5, 5))))
    counting.do(PlotChecked(plot))
    counting.do(CountsEstimated([{"class": "house", "total": 6}]))
    counting.do(ClassRenamed(HOUSE, replace(HOUSE, name="home")))
    assert [mark.name for mark in plots.marks(1).values()] == ["home"]
    counting.do(InstanceRemoved(point(65, 65)))
    assert not counting.estimated_counts and not plots.plots()
    counting.undo()
    assert counting.estimated_counts == [{"class": "home", "total": 6}] and plots.plots()[0].checked
    counting.do(MarkRemoved(plot, 1))
    assert not counting.estimated_counts and not plots.marks(1)
