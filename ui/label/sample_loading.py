"""Loading samples from a layer of the project."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsFieldComboBox
from qgis.PyQt.QtWidgets import QDialog, QFormLayout, QWidget

from ...common.classes import build_classes
from ...common.errors import SampleError
from ..bridge.crs import reprojected_place
from ..bridge.layer_files import readable_file
from ..document.class_lists import with_classes
from ..document.commands.labels import SamplesLoaded
from ..document.document import Document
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

    def add(points: list[tuple[float, float, str]]) -> None:
        found = build_classes(list(dict.fromkeys(name for *_, name in points)), document.classes)
        classes = with_classes(document.classes, found)
        names = {str(entry.code): entry.name for entry in classes}
        names.update({entry.name.casefold(): entry.name for entry in classes})
        changes = {
            reprojected_place((x, y), session.crs, samples.crs()): names[name.casefold()] for x, y, name in points
        }
        document.do(SamplesLoaded(changes, classes))
        status.say(f"Loaded {len(points):,} samples.")

    layers.layerChanged.connect(offer_fields)
    offer_fields(layers.currentLayer())
    form = QFormLayout(dialog)
    form.addRow("Points, lines or polygons", layers)
    form.addRow("Class field", fields)
    form.addRow(row(None, button("Load", dialog.accept), button("Cancel", dialog.reject)))
    if dialog.exec():
        source = {"source": readable_file(layers.currentLayer()), "field": fields.currentField()}
        session.worker.ask(
            "load",
            lambda: {"setup": session.setup, **source},
            lambda answer: status.attempt(lambda: add(answer["points"])),
        )
    dialog.deleteLater()
