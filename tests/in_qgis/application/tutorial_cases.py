"""The tutorial to its last step, in a QGIS of its row, by the X server's mouse and keyboard."""

import statistics
import sys

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from rig import SCENE, on_disk

from clickcover.tools.rigs.tutorial import Tutorial

CLASSES = ["water", "forest", "grass", "field", "road", "building"]


def _true_share(path):
    """Of a layer's points, those whose class is the true one."""
    truth, points = QgsRasterLayer(str(SCENE / "truth.tif")), list(QgsVectorLayer(str(path)).getFeatures())
    codes = [truth.dataProvider().sample(point.geometry().asPoint(), 1)[0] for point in points]
    return sum(point["class"] == CLASSES[int(code) - 1] for point, code in zip(points, codes)) / len(points)


def test_the_tutorial(monkeypatch):
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: errors.append(error[1]))
    files = (str(SCENE / name) for name in ("image.tif", "clicks.gpkg", "truth.tif"))
    tutorial, samples = Tutorial(*files, CLASSES, lambda _: None), SCENE / "image-samples.gpkg"
    tutorial.start()
    tutorial.label()
    document, clicks = tutorial.panel.workspace.document, len(on_disk(samples))
    assert [entry.name for entry in document.classes] == CLASSES and not tutorial.panel.label.classes.name.text()
    assert clicks > 90 and _true_share(f"{samples}|layername=samples") == 1
    hovered = tutorial.panel.label.tool.highlight.band
    assert hovered.numberOfVertices()
    tutorial.answer_suggestions(3)
    assert not hovered.numberOfVertices()  # the pointer has left the canvas
    assert len(on_disk(samples)) == clicks + 3 and _true_share(f"{samples}|layername=samples") == 1
    tutorial.make_map()
    assert document.map_visible and document.map.source().startswith(str(SCENE / "image-map.gpkg"))
    houses = [row.geometry() for row in document.map.getFeatures() if row["class"] == "building"]
    assert statistics.median(house.constGet().nCoordinates() for house in houses) <= 9  # finished and squared
    tutorial.correct(place := max(houses, key=lambda house: house.area()).pointOnSurface().asPoint(), "water")
    (patch,) = [row for row in document.map.getFeatures() if row.geometry().contains(place)]
    assert (patch["class"], patch["source"]) == ("water", "corrected")
    tutorial.check_patches(2)
    tutorial.validate(30)
    assert _true_share(SCENE / "image-validation.gpkg") == 1 and document.accuracy["adjusted_oa"] > 0.8
    assert f"{document.accuracy['adjusted_oa']:.0%}" in tutorial.panel.validation.status.text()
    tutorial.deliver()
    handed = [SCENE / f"image-{name}" for name in ("accuracy.html", "summary.html", "map.pdf")]
    assert tutorial.viewer.opened == list(map(str, handed)) and all(path.stat().st_size > 2000 for path in handed)
    assert len(QgsProject.instance().mapLayers()) == 4 and not errors
