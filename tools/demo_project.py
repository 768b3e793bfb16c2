"""The demo's QGIS project, and its picture of image beside map: `demo_project IMAGE FOLDER`, in QGIS's Python."""

from __future__ import annotations

import json
import sys
from pathlib import Path

from osgeo import ogr
from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter

from ..common.classes import LandClass
from ..ui import styles

_SIDE, _GAP, _LEGEND = 640, 12, 150


def _render(layer: QgsMapLayer, like: QgsRasterLayer) -> QImage:
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(like.crs())
    settings.setOutputSize(QSize(like.width(), like.height()).scaled(_SIDE, _SIDE, Qt.AspectRatioMode.KeepAspectRatio))
    settings.setExtent(like.extent())
    job = QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def _picture(image: QgsRasterLayer, result: QgsVectorLayer, classes: list[LandClass]) -> QImage:
    left, right = _render(image, image), _render(result, image)
    step = left.width() + _GAP
    picture = QImage(2 * step + _LEGEND, max(left.height(), 24 * len(classes)), QImage.Format.Format_RGB32)
    picture.fill(QColor("white"))
    painter = QPainter(picture)
    painter.drawImage(0, 0, left)
    painter.drawImage(step, 0, right)
    for index, entry in enumerate(classes):
        painter.fillRect(2 * step, 24 * index + 2, 16, 16, QColor(entry.colour))
        painter.drawText(2 * step + 24, 24 * index + 15, entry.name)
    painter.end()
    return picture


def _write(image_path: str, folder: Path) -> None:
    source = ogr.Open(str(folder / "map.gpkg"))
    classes = [LandClass(**entry) for entry in json.loads(source.GetLayer(0).GetMetadataItem("clickcover"))["classes"]]
    image, project = QgsRasterLayer(image_path, "Image"), QgsProject.instance()
    result, objects = (QgsVectorLayer(str(folder / f"{name.lower()}.gpkg"), name) for name in ("Map", "Objects"))
    styles.by_class(result, classes)
    styles.outline(objects)
    project.setCrs(image.crs())
    for layer in (image, result, objects):
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False)).setItemVisibilityChecked(
            layer is not objects
        )
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(image.extent(), image.crs()))
    if not (
        project.write(str(folder / "project.qgz")) and _picture(image, result, classes).save(str(folder / "map.png"))
    ):
        sys.exit(f"The project or the picture could not be written in {folder}.")
    project.clear()


def main() -> int:
    application = QgsApplication([], True)
    application.initQgis()
    _write(sys.argv[1], Path(sys.argv[2]))
    application.exitQgis()
    return 0
