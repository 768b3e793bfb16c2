"""Stepping through validation points to label them, with every map hidden."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsGeometry,
    QgsPalettedRasterRenderer,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.errors import OutputError, SampleError
from ..bridge.crs import reprojected
from ..bridge.tables import hold
from ..canvas.highlights import Sight, pan_to
from ..document.history import History, Step
from ..document.sample_store import class_of
from ..document.workspace import Workspace


class PointLabelling(QObject):
    """`answers` holds each point's class by feature id, in the order of the walk. Each is saved as it is given."""

    changed = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._workspace = canvas, workspace
        self.layer: QgsVectorLayer | None = None
        self.answers: dict[int, str | None] = {}
        self.strata: set[str] = set()
        self.running, self.position = False, 0
        self.history, self.sight = History(), Sight(canvas)
        self.sight.hide()
        self._hidden: list[str] = []
        self._reviewing, self._view = False, canvas.extent()
        self._names: list[str] = []
        workspace.changed.connect(self._follow_renaming)

    def remove(self) -> None:
        self.choose(None)
        self._canvas.scene().removeItem(self.sight)

    @property
    def labelled(self) -> int:
        return sum(name is not None for name in self.answers.values())

    @property
    def given(self) -> str | None:
        """The class of the point in view."""
        return list(self.answers.values())[self.position] if self.running else None

    def choose(self, layer: QgsVectorLayer | None) -> None:
        self.stop()
        self.layer = layer
        self.history.clear()
        self._read()
        self.changed.emit()

    def start(self) -> None:
        """Go through the points without a class, or through all if there are none."""
        self._read()
        if not self.answers:
            raise SampleError("Draw points first, or choose a layer made by 'Draw validation sample'.")
        self._reviewing = self.labelled == len(self.answers)
        self._go_to(self._next(0) or 0)

    def stop(self) -> None:
        if self.running and self._workspace.image is not None:
            self._canvas.setExtent(self._view)
            self._canvas.refresh()
        hidden, self._hidden, self.running = self._hidden, [], False
        for node in map(QgsProject.instance().layerTreeRoot().findLayer, hidden):
            if node is not None:
                node.setItemVisibilityChecked(True)
        self.sight.hide()
        self.changed.emit()

    def back(self) -> None:
        if self.running:
            self._go_to(max(self.position - 1, 0))

    def skip(self) -> None:
        if self.running:
            self.history.record(partial(self._take_back, list(self.answers)[self.position], self.given))
            self._go_on()

    def _go_on(self) -> None:
        position = self._next(self.position + 1)
        if position is None:
            self.stop()
        else:
            self._go_to(position)

    def answer(self, name: str) -> None:
        if self.running:
            self.history.record(self._write(list(self.answers)[self.position], name))
            self._go_on()

    def _next(self, first: int) -> int | None:
        names = list(self.answers.values())
        return next((at for at in range(first, len(names)) if self._reviewing or names[at] is None), None)

    def _follow_renaming(self) -> None:
        """The map takes a class's new name, so the points must too, or they would all count as errors."""
        store, layer = self._workspace.store, self._workspace.points
        old, self._names = self._names, [entry.name for entry in store.classes] if store else []
        renamed = {before: after for before, after in zip(old, self._names) if before != after}
        if layer is None or len(old) != len(self._names) or len(renamed) != 1:
            return
        hold(layer)
        columns = [layer.fields().lookupField(name) for name in ("class", "stratum")]
        values = {
            point.id(): {at: renamed[name] for at in columns if at >= 0 and (name := class_of(point[at])) in renamed}
            for point in layer.getFeatures()
        }
        layer.dataProvider().changeAttributeValues({point: own for point, own in values.items() if own})

    def _read(self) -> None:
        layer = self.layer
        ours = layer is not None and min(layer.fields().lookupField(name) for name in ("class", "stratum")) >= 0
        features = [own for own in layer.getFeatures() if own.hasGeometry()] if layer is not None and ours else []
        self.answers = {feature.id(): class_of(feature["class"]) for feature in features}
        self.strata = {name for feature in features if (name := class_of(feature["stratum"]))}

    def _write(self, point: int, name: str | None) -> Step:
        layer = self.layer
        if layer is None or not layer.dataProvider().changeAttributeValues(
            {point: {layer.fields().lookupField("class"): name}}
        ):
            raise OutputError("The points cannot be written. Save them as a GeoPackage in a writable folder.")
        back = partial(self._take_back, point, self.answers.get(point))
        self.answers[point] = name
        return back

    def _take_back(self, point: int, name: str | None) -> Step:
        """Undoing an answer asks about its point again."""
        back = self._write(point, name)
        self._go_to(list(self.answers).index(point))
        return back

    def _go_to(self, position: int) -> None:
        layer, image = self.layer, self._workspace.image
        if layer is None:
            return
        if not self.running:
            hold(layer)
            self._view = self._canvas.extent()
            self._hide_maps()
        self.running, self.position = True, position
        feature = layer.getFeature(list(self.answers)[position])
        if not feature.hasGeometry():  # deleted meanwhile
            self.stop()
            self.start()
            return
        point = feature.geometry().centroid().asPoint()
        on_image = (
            QgsGeometry() if image is None else reprojected(QgsGeometry.fromPointXY(point), layer.crs(), image.crs())
        )
        if image is None or on_image.isEmpty():
            pan_to(self._canvas, point, layer.crs())
        else:
            pan_to(self._canvas, QgsPointXY(on_image.asPoint()), image.crs(), image.rasterUnitsPerPixelX())
        self.sight.point_at(point, layer.crs())
        self._canvas.setFocus()
        self.changed.emit()

    def _hide_maps(self) -> None:
        """The points go too, since a point's own symbol would cover the pixel to be judged."""
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            layer = node.layer()
            if node.itemVisibilityChecked() and (layer in (self.layer, self._workspace.map) or _shows_classes(layer)):
                node.setItemVisibilityChecked(False)
                self._hidden.append(node.layerId())


def _shows_classes(layer: Any) -> bool:
    if isinstance(layer, QgsRasterLayer):
        return isinstance(layer.renderer(), QgsPalettedRasterRenderer)
    if not isinstance(layer, QgsVectorLayer) or layer.renderer() is None:
        return False
    return bool(layer.renderer().type() != "singleSymbol" or layer.fields().lookupField("stratum") >= 0)
