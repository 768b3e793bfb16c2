"""Taking samples over from a layer of the project."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import QgsMapLayerProxyModel
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QDialog, QFormLayout, QWidget

from ...common.classes import build_classes
from ...common.errors import SampleError
from ..session.labelling import Labelling
from ..widgets.basic import button, row


def load_samples(parent: QWidget, labelling: Labelling, file_of: Callable[[Any], str]) -> None:
    """`file_of` turns a layer into a file for the worker."""
    dialog, layers, fields = QDialog(parent), QgsMapLayerComboBox(), QgsFieldComboBox()
    dialog.setWindowTitle("Load Samples")
    layers.setFilters(QgsMapLayerProxyModel.Filter.VectorLayer)
    layers.setExceptedLayerList([labelling.store.layer] if labelling.store else [])
    if layers.currentLayer() is None:
        raise SampleError("Add the layer with your samples to the project first.")

    def offer_fields(layer: Any) -> None:
        fields.setLayer(layer)
        fields.setCurrentIndex(max(layer.fields().lookupField("class"), 0) if layer is not None else -1)

    layers.layerChanged.connect(offer_fields)
    offer_fields(layers.currentLayer())
    form = QFormLayout(dialog)
    form.addRow("Points, lines or polygons", layers)
    form.addRow("Class field", fields)
    form.addRow(row(None, button("Load", dialog.accept), button("Cancel", dialog.reject)))
    if dialog.exec():
        source = {"source": file_of(layers.currentLayer()), "field": fields.currentField()}
        labelling.worker.ask(
            "load",
            lambda: {"setup": labelling.setup, **source},
            lambda answer: labelling.attempt(lambda: _add(labelling, answer["points"])),
        )
    dialog.deleteLater()


def _add(labelling: Labelling, points: list[tuple[float, float, str]]) -> None:
    store = labelling.store
    if store:
        classes = store.with_classes(build_classes(list(dict.fromkeys(name for *_, name in points)), store.classes))
        names = {str(entry.code): entry.name for entry in classes} | {own.name.casefold(): own.name for own in classes}
        store.change({labelling.on_image((x, y), back=True): names[name.casefold()] for x, y, name in points}, classes)
        labelling.said.emit(f"Loaded {len(points):,} samples.")
