"""A document with a small map, made without the worker, and checks on that map."""

from collections import Counter

import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from clickcover.common import map_style
from clickcover.common.classes import LandClass
from clickcover.ui.bridge.tables import create_table, open_table
from clickcover.ui.document.commands.classes import ClassesAdded
from clickcover.ui.document.commands.results import MapMade
from clickcover.ui.document.document import Document

CRS = "EPSG:32632"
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


def write_map(folder, patches):
    """A map file of (geometry, class, confidence), as the worker leaves it."""
    path = folder / "new.gpkg"
    create_table(path, "map", "Polygon?field=" + "&field=".join(FIELDS.split()), QgsCoordinateReferenceSystem(CRS))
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
    return path


def open_document(folder):
    """The document of an image of 100 by 100 metres, in an empty project."""
    if not (folder / "image.tif").exists():
        image = gdal.GetDriverByName("GTiff").Create(str(folder / "image.tif"), 200, 200)
        image.SetGeoTransform((WEST, 0.5, 0, SOUTH + 100, 0, -0.5))
        image.SetProjection(QgsCoordinateReferenceSystem(CRS).toWkt())
        del image
    document = Document(QgsProject.instance().addMapLayer(QgsRasterLayer(str(folder / "image.tif"), "image")))
    document.open(lambda question: pytest.fail(question), create=True)
    return document


def close(document):
    document.close()
    QgsProject.instance().clear()


def make_map(document, patches):
    made = MapMade(write_map(document.files.samples.path.parent, patches), {}, False)
    document.do(made)
    return made


def with_map(folder, patches):
    document = open_document(folder)
    document.do(ClassesAdded(CLASSES))
    make_map(document, patches)
    return document


def village_patches():
    """A terrace and a shed on a lawn."""
    houses = [box(10, 10, 40, 20), box(60, 60, 70, 70)]
    lawn = box(0, 0, 100, 100).difference(QgsGeometry.collectGeometry(houses))
    return [(lawn, GRASS, 0.9), (houses[0], HOUSE, 0.6), (houses[1], HOUSE, 0.5)]


def stored(document, table):
    """The stored corrections or cuts, as (class, geometry)."""
    return list(document.files.samples.corrections.shapes(table, QgsCoordinateReferenceSystem(CRS)).values())


def on_disk(document):
    rows = QgsVectorLayer(str(document.files.map.path)).getFeatures()
    return {row["segment"]: (row.attributes(), row.geometry().asWkt()) for row in rows}


def sizes(document, entry):
    return sorted(round(row.geometry().area()) for row in document.map.getFeatures() if row["class"] == entry.name)


def check_coverage(document):
    rows, edges = list(QgsVectorLayer(str(document.files.map.path)).getFeatures()), Counter()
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
