"""Loading samples from a layer of the project."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsVectorLayer
from qgis.gui import QgsFieldComboBox
from qgis.PyQt.QtWidgets import QDialog, QFormLayout, QWidget

from ...common.classes import LandClass, build_classes
from ...common.errors import SampleError
from ..bridge.crs import reprojected, reprojected_place
from ..bridge.layer_files import readable_file
from ..document.class_lists import named, with_classes
from ..document.commands.labels import SamplesLoaded
from ..document.coverage import polygons_of
from ..document.document import Document
from ..document.outlines import Outline
from ..document.samples_file import class_of
from ..session.session import Session
from ..widgets.basic import button, layer_box, row
from ..widgets.status import StatusLine


def load_samples(parent: QWidget, document: Document, session: Session, status: StatusLine) -> None:
    """Ask for a layer and its class field. The worker turns its lines and polygons into one point per object."""
    if document.files is None or not session.running:
        raise SampleError("Press Start first, and then load the samples.")
    dialog, layers, fields = QDialog(parent), layer_box("VectorLayer"), QgsFieldComboBox()
    dialog.setWindowTitle("Load Samples")
    dialog.setMinimumWidth(400)
    samples = document.files.samples.layer
    layers.setExceptedLayerList([samples])
    if layers.currentLayer() is None:
        raise SampleError("Add the layer with your samples to the project first.")

    def offer_fields(layer: Any) -> None:
        fields.setLayer(layer)
        fields.setCurrentIndex(max(layer.fields().lookupField("class"), 0) if layer is not None else -1)

    def add(outlines: list[Outline], points: list[tuple[float, float, str]]) -> None:
        found = build_classes(list(dict.fromkeys(name for *_, name in points)), document.classes)
        classes = with_classes(document.classes, found)
        names = {str(entry.code): entry.name for entry in classes}
        names.update({entry.name.casefold(): entry.name for entry in classes})
        changes = {
            reprojected_place((x, y), session.crs, samples.crs()): names[name.casefold()] for x, y, name in points
        }
        for outline in outlines:  # It is one example, however many objects it covers.
            for place in [place for place, name in changes.items() if name == outline.name]:
                if outline.geometry.contains(QgsPointXY(*place)):
                    del changes[place]
        document.do(SamplesLoaded(changes, classes, outlines))
        status.say(f"Loaded {len(changes) + len(outlines):,} samples.")

    layers.layerChanged.connect(offer_fields)
    offer_fields(layers.currentLayer())
    form = QFormLayout(dialog)
    form.addRow("Points, lines or polygons", layers)
    form.addRow("Class field", fields)
    form.addRow(row(None, button("Load", dialog.accept), button("Cancel", dialog.reject)))
    if dialog.exec():
        source = {"source": readable_file(layers.currentLayer()), "field": fields.currentField()}
        outlines = _outlines(layers.currentLayer(), fields.currentField(), document.counted, samples.crs())
        session.worker.ask(
            "load",
            lambda: {"setup": session.setup, **source},
            lambda answer: status.attempt(lambda: add(outlines, answer["points"])),
        )
    dialog.deleteLater()


def _outlines(
    layer: QgsVectorLayer, field: str, counted: Sequence[LandClass], crs: QgsCoordinateReferenceSystem
) -> list[Outline]:
    """The layer's polygons of counted classes, which are kept whole."""
    return [
        Outline(entry.name, polygon)
        for row in (layer.getFeatures() if counted and field else ())
        if (entry := named(counted, class_of(row[field])))
        for polygon in polygons_of(reprojected(row.geometry(), layer.crs(), crs))
    ]
