"""A labelling session without its widgets: the samples, the objects, the worker and the live map."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from functools import partial
from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapLayer,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...common import detail, messages, opened_areas
from ...common.classes import LandClass
from ...common.errors import ClickCoverError
from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight
from ..canvas.overlay import Overlay
from ..document.sample_store import Place, SampleStore
from ..document.workspace import Workspace
from .live_view import LiveView, on_screen
from .live_worker import LiveWorker
from .object_index import ObjectIndex
from .object_labels import label_changes

_IDLE_MILLISECONDS = 1200
_OVERSHOOT_PIXELS = 3


class View(Enum):
    """What lies over the image. The worker knows the first two by their values."""

    CLASSES = "classes"
    UNCERTAINTY = "uncertainty"
    IMAGE = "image"
    MAP = "map"


class Labelling(QObject):
    """`store` is the workspace's, from Start on. `doubts` are samples that look wrong, with the likelier class."""

    changed = pyqtSignal()
    clicked = pyqtSignal()
    reviewed = pyqtSignal()
    said = pyqtSignal(str)
    progressed = pyqtSignal(int)

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._workspace, self._opening = canvas, workspace, False
        self.overlay, self.worker = Overlay(canvas, self), LiveWorker(self)
        self._live = LiveView(canvas, self.worker, self.overlay, self.request, self)
        self.split_lines = Highlight(canvas, "white", 1)
        self._splits: list[QgsGeometry] = []
        self.image: QgsRasterLayer | None = None
        self.store: SampleStore | None = None
        self.objects: ObjectIndex | None = None
        self.crs = QgsCoordinateReferenceSystem()
        self.setup: dict[str, Any] = {}
        self.area: QgsRectangle | None = None
        self.roles: list[str] = []
        self.view, self.chosen, self.in_front = View.CLASSES, 0, True
        self.accuracy: float | None = None
        self.doubts: list[tuple[Place, str]] = []
        self._in_use: set[str] = set()
        self._idle = QTimer(self)
        self._idle.setSingleShot(True)
        self._idle.timeout.connect(self._review)
        self.worker.heard.connect(self._heard)
        self.worker.failed.connect(self._failed)
        QgsProject.instance().layersWillBeRemoved["QStringList"].connect(self._layers_leaving)
        workspace.switched.connect(self._switched)
        workspace.changed.connect(self._follow_map)

    @property
    def current(self) -> LandClass | None:
        classes = self.store.classes if self.store else []
        return classes[min(self.chosen, len(classes) - 1)] if classes else None

    @property
    def colour(self) -> str:
        return self.current.colour if self.current else "white"

    @property
    def can_map(self) -> bool:
        return self.store is not None and len(self.store.counts) > 1

    def choose(self, index: int) -> None:
        self.chosen = index
        self.changed.emit()

    def start(self, setup: dict[str, Any], also_used: Sequence[QgsMapLayer] = ()) -> None:
        """Open the samples of the workspace's image at once, and its objects in the background."""
        self._workspace.open_samples()
        image, store = self._workspace.image, self._workspace.store
        if image is None or store is None:
            return
        if self.store is None:
            self.store, self.image = store, image
            store.changed.connect(self._samples_changed)
        elif self.worker.busy:
            self.worker.stop()
        self.crs, self.setup, self.objects = image.crs(), {**setup, "splits": store.splits.exported()}, None
        self.area = QgsRectangle(*setup["extent"]) if setup["extent"] else None
        self._in_use = {layer.id() for layer in also_used}
        self._splits = store.splits.shapes(self.crs)
        self._live.clear()
        self.overlay.frame(self.area, self.crs)
        self.show_view(View.CLASSES)
        self.said.emit("Finding objects. Meanwhile, add your classes.")
        self._open()

    def _open(self) -> None:
        self.progressed.emit(0)
        self._opening, recalled = True, opened_areas.recall(self.setup)
        middle = on_screen(self._canvas, self.crs).center()
        # The objects in the middle of the view come first, then all, then their features.
        for kind in ("open",) if recalled else ("preview", "objects", "open"):
            more = {"near": [middle.x(), middle.y()], "fresh": kind == "preview" or bool(recalled)}
            self.worker.ask(kind, partial(dict, setup=self.setup, **more), partial(self._opened, kind == "open"))
            if not self.worker.busy:
                break
        # The worker needs a second or two to start, and has the last word.
        if self.worker.busy and recalled:
            self._opened(True, recalled)
        self.changed.emit()

    def stop(self) -> None:
        self._idle.stop()
        self._opening, self._splits = False, []
        self._live.clear()
        self.split_lines.hide()
        self.overlay.frame(None, self.crs)
        self.worker.stop()
        if self.store:
            self.store.changed.disconnect(self._samples_changed)
        self.image = self.store = self.objects = self.accuracy = self.area = None
        self._in_use, self.doubts, self.roles, self.view = set(), [], [], View.CLASSES
        self.progressed.emit(-1)
        self.changed.emit()

    def shut_down(self) -> None:
        QgsProject.instance().layersWillBeRemoved["QStringList"].disconnect(self._layers_leaving)
        self.stop()
        self.overlay.remove()
        self.split_lines.remove()

    def attempt(self, action: Callable[[], object]) -> bool:
        """Show a failure in the panel, not in a dialog."""
        try:
            action()
        except (ClickCoverError, OSError) as error:
            self.said.emit(str(error))
            return False
        return True

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        """The objects of the area under a point or along a line; with `larger`, all objects of their parents."""
        inside = geometry if self.area is None else geometry.intersection(QgsGeometry.fromRect(self.area))
        if self.objects is None or inside.isEmpty():
            return []
        return self.objects.touching(inside, larger, limit=None if inside.length() else 1)

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        """A click or a stroke of the map tool."""
        if clicked is not None and self.area is not None and not self.area.contains(clicked):
            self.said.emit("That is outside the outlined area. Choose another under 'Area and objects'.")
        if not shapes:
            return False
        if self.view is View.MAP:  # which would not show the click
            self.show_view(View.CLASSES)
        changed = self.label(shapes, clicked, erase, continuing=continuing)
        self.clicked.emit()
        return changed

    def label(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool = False, continuing: bool = False
    ) -> bool:
        """Replace the samples on these objects by one of the current class. True if anything changed."""
        store, current = self.store, self.current
        if store is None or not shapes:
            return False
        if current is None:
            self.said.emit("Add a class first.")
            return False
        changes = label_changes(store, shapes, self.crs, clicked, None if erase else current.name)
        return bool(changes) and self.attempt(lambda: store.change(changes, continuing=continuing))

    def split(self, line: QgsGeometry) -> None:
        """Cut the objects that a line crosses. It is lengthened a little, since a hand stops at the very edge."""
        if (store := self.store) and self.image is not None and not line.isEmpty():
            more = _OVERSHOOT_PIXELS * self.image.rasterUnitsPerPixelX()
            lines = [line.extendLine(more, more)]
            self.attempt(lambda: store.history.record(store.splits.write(lines, self.crs, replacing=False)))

    def show_view(self, view: View) -> None:
        """The finished map is opaque, so it is ticked in its own view only."""
        self.view = view
        self._workspace.show_map(view is View.MAP)
        self._redraw()
        self.changed.emit()

    def set_in_front(self, in_front: bool) -> None:
        """Behind another tab, nothing is drawn."""
        self.in_front = in_front
        self.overlay.frame(self.area if in_front else None, self.crs)
        self._follow_map()
        self._redraw()
        self.changed.emit()

    def request(self, **more: Any) -> dict[str, Any]:
        """What the worker needs to fit the present samples."""
        classes = self.store.classes if self.store else []
        labels = {entry.name: index for index, entry in enumerate(classes)}
        samples = (
            [[*self.on_image(place), labels[name]] for place, name in self.store.samples.items()] if self.store else []
        )
        return {"setup": self.setup, "samples": samples, "colours": [entry.colour for entry in classes], **more}

    def on_image(self, place: Place, back: bool = False) -> Place:
        """A sample's place in the image's CRS, which the user may have changed since the samples were made."""
        systems = (self.store.layer.crs() if self.store else self.crs, self.crs)
        if systems[0] == systems[1]:
            return place
        point = reprojected(QgsGeometry.fromPointXY(QgsPointXY(*place)), *(systems[::-1] if back else systems))
        return place if point.isEmpty() else (point.asPoint().x(), point.asPoint().y())

    def _opened(self, finished: bool, answer: dict[str, Any]) -> None:
        self.roles = answer.get("roles", [])
        if self.objects is None or self.objects.path != answer["outlines"]:
            self.objects = ObjectIndex(answer["outlines"])
        if finished and self._opening:
            self._opening = False
            self.progressed.emit(-1)
            found = "Label inside the outline" if self.area else f"{answer['objects']:,} objects"
            size = self.setup["working_pixel_size"]
            pixels = f", in pixels of {detail.in_words(size)}" if size else ""
            self.said.emit(f"{found}{pixels}. Clicks are saved in {self.store.path.name if self.store else ''}.")
            self._samples_changed()
            return
        if self._opening:
            self.said.emit("You can click wherever an object lights up. The live map follows.")
        self.changed.emit()

    def _samples_changed(self) -> None:
        if self.store and (splits := self.store.splits.exported()) != self.setup["splits"]:
            self.setup, self.objects = {**self.setup, "splits": splits}, None
            self._splits = self.store.splits.shapes(self.crs)
            self.said.emit("Finding the objects again.")
            self._open()
        self._redraw()
        if self.can_map and self.objects:
            self._idle.start(_IDLE_MILLISECONDS)
        else:
            self.accuracy = None
        self.doubts = []
        self.changed.emit()

    @property
    def busy(self) -> bool:
        """Whether more of the live map is to come."""
        return self.worker.busy or self._live.busy

    def _redraw(self) -> None:
        shown = self.in_front and self.view is not View.MAP
        self.split_lines.show(self._splits if shown else [], self.crs, apart=True)
        if not (shown and self.can_map and self.view is not View.IMAGE):
            self._live.clear()
        elif self.objects:
            self._live.draw(self.view.value, self.crs)
        else:
            self._live.pause()

    def _review(self) -> None:
        if self.store is None or self.worker.busy:
            self._idle.start(_IDLE_MILLISECONDS)
            return
        samples, classes = dict(self.store.samples), self.store.classes

        def reviewed(answer: dict[str, Any]) -> None:
            if self.store and (self.store.samples, self.store.classes) == (samples, classes):
                self.accuracy, places = answer.get("accuracy"), list(samples)
                self.doubts = [(places[row], classes[label].name) for row, label in answer.get("doubtful", [])]
                self.changed.emit()
                self.reviewed.emit()

        self.worker.ask("review", self.request, reviewed)

    def _heard(self, message: dict[str, Any]) -> None:
        if message["type"] == messages.PROGRESS and self._opening:
            self.progressed.emit(int(100 * message["fraction"]))
        elif message["type"] == messages.WARNING:
            self.said.emit(message["text"])

    def _failed(self, text: str) -> None:
        if self._opening:  # the later steps would only fail alike
            self._opening, self.objects = False, None
            self.worker.stop()
        self.progressed.emit(-1)
        self.said.emit(text)
        self.changed.emit()

    def _follow_map(self) -> None:
        """The user may tick or remove the map in the Layers panel, and Make map shows it."""
        if self.store and self.in_front and self._workspace.map_visible != (self.view is View.MAP):
            self.show_view(View.MAP if self._workspace.map_visible else View.CLASSES)

    def _switched(self) -> None:
        self.chosen = 0
        self.stop()
        self.said.emit("")

    def _layers_leaving(self, ids: list[str]) -> None:
        if self.store and self._in_use.intersection(ids):
            name = self.store.path.name
            self.stop()
            self.said.emit(f"A layer in use was removed. Your clicks are safe in {name}.")
