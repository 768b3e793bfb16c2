"""Correcting a map: it stays a coverage with true fields, nothing else changes, and all can be undone."""

import random
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
)

from clickcover.common import map_style
from clickcover.common.classes import LandClass
from clickcover.common.errors import OutputError
from clickcover.ui.bridge import styles
from clickcover.ui.bridge.tables import create_table, open_table
from clickcover.ui.deliver.areas import Areas
from clickcover.ui.document import map_classes
from clickcover.ui.document.corrections import Corrections
from clickcover.ui.document.history import History
from clickcover.ui.document.map_editor import MapEditor
from clickcover.ui.document.rows import flush
from clickcover.ui.edit.review import least_certain

pytestmark = pytest.mark.usefixtures("project")
GRASS, HOUSE, ODD = CLASSES = [
    LandClass("grass", 10, "#a6d96a"),
    LandClass("house", 20, "#d7392e"),
    LandClass("<b>'\\&\"", 30, "#2b7bd6"),
]
WEST, SOUTH, TRUE_AREA = 500_000, 5_300_000, 1 / 0.9996**2
FIELDS = "segment:long class:string code:long confidence:double runner_up:string source:string area_m2:double"


def at(*places):
    return [QgsPointXY(WEST + x, SOUTH + y) for x, y in places]


def point(x, y):
    return QgsGeometry.fromPointXY(at((x, y))[0])


def line(*places):
    return QgsGeometry.fromPolylineXY(at(*places))


def box(*corners):
    return QgsGeometry.fromRect(QgsRectangle(*at(corners[:2], corners[2:])))


def opened(folder, patches):
    """An editor of a new map of (geometry, class, confidence), with samples of the first format."""
    path, crs = folder / "map.gpkg", QgsCoordinateReferenceSystem("EPSG:32632")
    create_table(path, "map", "Polygon?field=" + "&field=".join(FIELDS.split()), crs)
    layer, rows = open_table(path, "map"), []
    for number, (geometry, entry, confidence) in enumerate(patches, 1):
        rows.append(QgsFeature(layer.fields()))
        rows[-1].setGeometry(geometry)
        runner_up = (HOUSE if entry is GRASS else GRASS).name
        rows[-1].setAttributes(
            [number, number, entry.name, entry.code, confidence, runner_up, "predicted", geometry.area() * TRUE_AREA]
        )
    assert layer.dataProvider().addFeatures(rows)[0]
    del layer
    map_style.store_style(path, "map", CLASSES, outlined=True)
    samples = Path(shutil.copy(Path(__file__).parents[2] / "data" / "format-1-samples.gpkg", folder))
    own = SimpleNamespace(layer=QgsVectorLayer(str(path)), history=History(), corrections=Corrections(samples))
    own.editor, own.path, own.samples = MapEditor(own.layer, own.corrections, own.history, 0.5), path, samples
    return own


@pytest.fixture
def village(tmp_path):
    """A terrace and a shed on a lawn."""
    houses = [box(10, 10, 40, 20), box(60, 60, 70, 70)]
    lawn = box(0, 0, 100, 100).difference(QgsGeometry.collectGeometry(houses))
    own = opened(tmp_path, [(lawn, GRASS, 0.9), (houses[0], HOUSE, 0.6), (houses[1], HOUSE, 0.5)])
    yield own
    vars(own).clear()  # no layer may outlive QGIS


def on_disk(own):
    rows = QgsVectorLayer(str(own.path)).getFeatures()
    return {row["segment"]: (row.attributes(), row.geometry().asWkt()) for row in rows}


def sizes(own, entry):
    return sorted(round(row.geometry().area()) for row in own.layer.getFeatures() if row["class"] == entry.name)


def check_coverage(own):
    rows, edges = list(QgsVectorLayer(str(own.path)).getFeatures()), Counter()
    for row in rows:
        assert row.geometry().isGeosValid() and row["code"] == next(c.code for c in CLASSES if c.name == row["class"])
        assert row["area_m2"] == pytest.approx(row.geometry().area() * TRUE_AREA, rel=1e-5, abs=1e-3)
        assert row["runner_up"] != row["class"] and 0 < row["confidence"] <= 1
        for ring in row.geometry().asPolygon():
            ends = [(corner.x() - WEST, corner.y() - SOUTH) for corner in ring]
            edges.update(frozenset(pair) for pair in zip(ends, ends[1:]))
    assert len({row["segment"] for row in rows}) == len(rows)
    assert sum(row.geometry().area() for row in rows) == pytest.approx(100 * 100, abs=1e-5)
    for edge, count in edges.items():
        on_rim = any(all(abs(end[axis] - rim) < 1e-7 for end in edge) for axis in (0, 1) for rim in (0, 100))
        assert count == (1 if on_rim else 2), edge


def test_a_patch_joins_its_like_and_nothing_else_changes(village):
    before = on_disk(village)
    assert not village.editor.reclass(point(20, 15), HOUSE) and village.corrections.source is None
    assert village.editor.reclass(point(20, 15), GRASS)
    after, lawn = on_disk(village), village.layer.getFeature(1)
    assert set(after) == {1, 3} and after[3] == before[3] and len(village.corrections) == 1
    assert (lawn["source"], lawn["confidence"]) == ("corrected", round((9600 * 0.9 + 300) / 9900, 3))
    check_coverage(village)


def test_a_split_outlasts_painting_beside_it_and_merging_heals_it(village):
    assert not village.editor.split(line((20, 5), (21, 15)))
    assert village.editor.split(line((19, 5), (21, 25))) and sizes(village, HOUSE) == [100, 100, 200]
    assert village.editor.paint(box(15, 18, 25, 22), HOUSE) and sizes(village, HOUSE) == [100, 111, 209]
    assert not village.editor.merge(point(12, 15), point(65, 65), HOUSE)
    assert village.editor.merge(point(12, 15), point(35, 15), HOUSE) and sizes(village, HOUSE) == [100, 320]
    assert village.editor.paint(box(38, 12, 42, 17), HOUSE) and sizes(village, HOUSE) == [100, 330]
    check_coverage(village)


def test_paint_and_objects_leave_no_sliver_and_an_object_spares_the_neighbours(village):
    assert village.editor.paint(box(59, 59, 69.99, 71), GRASS) and sizes(village, HOUSE) == [300]
    village.history.undo()
    ragged = box(10.4, 9, 20, 19.6)
    assert village.editor.reclass_object(ragged, point(15, 15), ODD)
    assert sizes(village, ODD) == [100] and sizes(village, HOUSE) == [100, 200] and sizes(village, GRASS) == [9600]
    check_coverage(village)


@pytest.mark.parametrize("seed", [7, 30])
def test_random_corrections(tmp_path, seed):
    chance = random.Random(seed)

    def places(count, reach=110):
        x, y = chance.uniform(0, 100), chance.uniform(0, 100)
        return [(x + chance.uniform(-reach, reach) / 2, y + chance.uniform(-reach, reach) / 2) for _ in range(count)]

    own, done = opened(tmp_path, [(box(0, 0, 100, 100), GRASS, 0.8)]), Counter()
    states, shapes = [on_disk(own)], []
    for _ in range(30):
        entry, first = chance.choice(CLASSES), point(*places(1, 0)[0])
        shapes.append(QgsGeometry.fromPolygonXY([at(*places(4, 60))]))
        kept = own.editor.patches(first)[0]
        others = [patch.geometry.pointOnSurface() for patch in own.editor.patches(kept.geometry)]
        name, *arguments = chance.choice(
            [
                ("paint", shapes[-1], entry),
                ("paint", chance.choice(shapes), entry),
                ("split", line(*places(3))),
                ("reclass", first, entry),
                ("reclass_object", first.buffer(6, 2), first, entry),
                ("merge", first, chance.choice(others), next(c for c in CLASSES if c.name == kept.name)),
            ]
        )
        if getattr(own.editor, name)(*arguments):
            done[name] += 1
            states.append(on_disk(own))
            check_coverage(own)
        assert on_disk(own) == states[-1]
    assert len(done) >= 4
    for state in states[-2::-1]:
        own.history.undo()
        assert on_disk(own) == state
    assert not len(Corrections(own.samples))
    while own.history.can_redo:
        own.history.redo()
    assert on_disk(own) == states[-1]


def test_a_copy_of_the_open_file_has_the_corrections(village, tmp_path):
    village.editor.reclass(point(20, 15), GRASS)
    flush(village.layer)
    assert QgsVectorLayer(str(shutil.copy(village.path, tmp_path / "sent.gpkg"))).featureCount() == 2


def test_a_map_in_qgis_s_own_hands_is_left_alone(village):
    village.layer.startEditing()
    with pytest.raises(OutputError, match="Toggle editing off"):
        village.editor.reclass(point(20, 15), GRASS)
    village.layer.rollBack()
    assert not len(village.corrections)


def test_the_file_s_own_style_has_the_colours_and_a_list_that_the_fields_follow(village):
    layer = village.layer
    shown = [(own.value(), own.symbol().color().name()) for own in layer.renderer().categories()]
    assert shown == [(entry.name, entry.colour) for entry in CLASSES]
    form = layer.editorWidgetSetup(layer.fields().indexOf("class"))
    assert form.type() == "ValueMap" and form.config()["map"] == [{c.name: c.name} for c in CLASSES]
    layer.startEditing()
    layer.changeAttributeValue(2, layer.fields().indexOf("class"), ODD.name)
    layer.changeGeometry(3, box(60, 60, 65, 70))
    assert layer.commitChanges()
    changed, reshaped = layer.getFeature(2), layer.getFeature(3)
    assert (changed["code"], changed["source"], changed["confidence"]) == (30, "corrected", 1)
    assert (reshaped["source"], reshaped["area_m2"]) == ("predicted", pytest.approx(50 * TRUE_AREA, rel=1e-4))


def test_a_renamed_class_is_renamed_in_the_map_and_in_its_stored_style(village):
    styles.by_class(village.layer, CLASSES)
    map_classes.follow(village.layer, CLASSES, [GRASS, LandClass("7", 7, "#112233"), ODD])
    fresh = QgsVectorLayer(str(village.path))
    assert [(row["class"], row["code"], row["source"]) for row in fresh.getFeatures()][1] == ("7", 7, "predicted")
    assert [(own.name, own.colour, own.count) for own in Areas.of(fresh).classes] == [
        ("grass", GRASS.colour, 1),
        ("7", "#112233", 2),
    ]


def test_the_least_certain_large_patches_come_first(village):
    assert least_certain(village.layer) == [2, 1]  # the shed is small
    village.editor.reclass(point(20, 15), ODD)
    assert least_certain(village.layer) == [1]
