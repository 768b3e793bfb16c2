"""The project's rasters that overlap the image: as height, terrain or further layers, and in the image's place."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry, QgsProject, QgsRasterLayer
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsMapCanvas
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QListWidget, QListWidgetItem

from ...common.errors import ImageError
from ...runtime.commands.shared_options import HEIGHT, TERRAIN
from ..bridge import layer_files
from ..bridge.crs import reprojected
from ..document.workspace import Workspace
from ..widgets.basic import button, let_shrink

_TITLE, _ID, _MAX_ROWS = "Height and other layers", Qt.ItemDataRole.UserRole, 4
_TICKED, _UNTICKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class LayerBox(QgsCollapsibleGroupBoxBasic):
    """Folded, and hidden while there is nothing to offer. `chosen`: the user has changed what is used."""

    chosen = pyqtSignal()
    said = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace) -> None:
        super().__init__(_TITLE)
        self._canvas, self._workspace = canvas, workspace
        self._shown: str | None = None  # the layer that stands in for the image on the canvas
        self._usual: list[str] = []  # the canvas's layers without it
        self.height_box, self.terrain_box, self.further = QComboBox(), QComboBox(), QListWidget()
        self.height_box.setToolTip(f"<p>{HEIGHT.help}</p>")
        self.terrain_box.setToolTip(f"<p>{TERRAIN.help}</p>")
        self.further.setToolTip("Tick another date, more bands or an index")
        self.further.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.flip_button = button("Flip to a layer and back (L)", self.flip, "Show each layer in the image's place")
        let_shrink(self.height_box, self.terrain_box)
        form = QFormLayout(self)
        for title, widget in (("Height", self.height_box), ("Terrain", self.terrain_box), ("Also use", self.further)):
            form.addRow(title, widget)
        form.addRow(self.flip_button)
        self.setCollapsed(True)
        for signal in (self.height_box.activated, self.terrain_box.activated, self.further.itemChanged):
            signal.connect(self._edited)
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(lambda: self.restore(self.choices()))
        self._watched = [QgsProject.instance().layersAdded, QgsProject.instance().layersRemoved]
        for signal in self._watched:
            signal.connect(self._project_changed)
        canvas.layersChanged.connect(self._canvas_changed)

    def shut_down(self) -> None:
        self.show_image()
        self._later.stop()
        self._canvas.layersChanged.disconnect(self._canvas_changed)
        for signal in self._watched:
            signal.disconnect(self._project_changed)

    def choices(self) -> dict[str, Any]:
        """As ids of layers, for `restore`."""
        items = filter(None, map(self.further.item, range(self.further.count())))
        height = self.height_box.currentData() or ""
        return {
            "height": height,
            "terrain": (height and self.terrain_box.currentData()) or "",
            "layers": [item.data(_ID) for item in items if item.checkState() == _TICKED],
        }

    def restore(self, choices: dict[str, Any]) -> None:
        offered = self._overlapping()
        for box, key, none in ((self.height_box, "height", "None"), (self.terrain_box, "terrain", "Estimated")):
            box.clear()
            box.addItem(none, "")
            for layer in offered:
                if layer.bandCount() <= 2:  # the second may be transparency
                    box.addItem(layer.name(), layer.id())
            box.setCurrentIndex(max(box.findData(choices.get(key, "")), 0))
        self.further.clear()
        for layer in offered:
            item = QListWidgetItem(layer.name())
            item.setData(_ID, layer.id())
            item.setCheckState(_TICKED if layer.id() in choices.get("layers", ()) else _UNTICKED)
            self.further.addItem(item)
        self.further.setFixedHeight(max(self.further.sizeHintForRow(0), 0) * min(len(offered), _MAX_ROWS) + 6)
        self.setVisible(bool(offered))
        self._refresh()

    def in_use(self) -> list[QgsRasterLayer]:
        choices = self.choices()
        return _layers([choices["height"], choices["terrain"], *choices["layers"]])

    def files(self) -> dict[str, Any]:
        """The options `height`, `terrain` and `layers`, as the worker can read them."""
        choices = self.choices()
        height, terrain = (next(map(_file, _layers([choices[key]])), None) for key in ("height", "terrain"))
        return {"height": height, "terrain": terrain, "layers": list(map(_file, _layers(choices["layers"])))}

    def flip(self) -> None:
        """Show the next of the layers in use, or of all if none is; after the last, the image again."""
        image, choices = self._workspace.image, self.choices()
        layers = _layers(list(dict.fromkeys([choices["height"], *choices["layers"]]))) or self._overlapping()
        ids = [layer.id() for layer in layers]
        following = layers[ids.index(self._shown) + 1 :] if self._shown in ids else layers
        self.show_image()
        if image is None or not layers:
            return
        self._usual = [layer.id() for layer in self._canvas.layers()]
        # Other rasters go: one above would hide the layer, and one below would show through its holes.
        above = [own for own in self._canvas.layers() if not isinstance(own, QgsRasterLayer)]
        shown = following[0] if following else image
        rasters = [own for own in self._canvas.layers() if isinstance(own, QgsRasterLayer)]
        if following or rasters[:1] != [image]:
            self._canvas.setLayers([*above, shown])
            self._shown = shown.id()
        self.said.emit(f"Showing {shown.name()}. Press L again to go on." if following else "Showing the image.")

    def show_image(self) -> None:
        if self._shown:
            self._canvas.setLayers(_layers(self._usual))
            self._shown = None

    def _canvas_changed(self) -> None:
        """The Layers panel takes the canvas back whenever something in it changes."""
        self._shown = None

    def _project_changed(self, *_: Any) -> None:
        self._later.start(0)

    def _edited(self, *_: Any) -> None:
        self._refresh()
        self.chosen.emit()

    def _refresh(self) -> None:
        count = len(self.in_use())
        self.setTitle(f"{_TITLE} ({count})" if count else _TITLE)
        self.terrain_box.setEnabled(self.height_box.currentIndex() > 0)

    def _overlapping(self) -> list[QgsRasterLayer]:
        image = self._workspace.image
        if image is None:
            return []
        rasters = [own for own in QgsProject.instance().mapLayers().values() if isinstance(own, QgsRasterLayer)]
        found = []
        for layer in rasters:
            if layer.isValid() and layer.providerType() == "gdal" and layer.source() != image.source():
                outline = reprojected(QgsGeometry.fromRect(image.extent()).densifyByCount(8), image.crs(), layer.crs())
                if outline.intersection(QgsGeometry.fromRect(layer.extent())).area() > 0:
                    found.append(layer)
        return sorted(found, key=lambda layer: (layer.name().casefold(), layer.id()))


def _layers(ids: list[str]) -> list[Any]:
    return [layer for layer in map(QgsProject.instance().mapLayer, ids) if layer is not None]


def _file(layer: QgsRasterLayer) -> str:
    if (path := layer_files.raster_file(layer, with_crs=True)) is None:
        raise ImageError(f"Only QGIS can read {layer.name()}. Export it as a GeoTIFF, and choose that.")
    return path
