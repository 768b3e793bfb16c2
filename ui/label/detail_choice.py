"""Detail: the size of the pixels that the panel works on, with a look at the objects that it gives."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import QgsDistanceArea, QgsGeometry, QgsPointXY, QgsProject, QgsRasterLayer, QgsRectangle
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QWidget

from ...common import detail
from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight, pan_to
from ..session.labelling import Labelling
from ..widgets.basic import button, row, text_label

_PREVIEW_PIXELS = 160  # of the working size, each way from the middle of the view
_FIRST_CLICKS, _MORE_CLICKS = 5, 1.5


def pixel_size(image: QgsRasterLayer) -> float | None:
    """In metres on the ground; None without a CRS, or without pixels of its own."""
    if not (image.crs().isValid() and image.dataProvider().xSize()):
        return None
    middle, ruler = image.extent().center(), QgsDistanceArea()
    ruler.setSourceCrs(image.crs(), QgsProject.instance().transformContext())
    ruler.setEllipsoid("WGS84")
    steps = (image.rasterUnitsPerPixelX(), 0), (0, image.rasterUnitsPerPixelY())
    across, down = (ruler.measureLine(middle, QgsPointXY(middle.x() + x, middle.y() + y)) for x, y in steps)
    return math.sqrt(across * down) if across * down > 0 else None


class DetailChoice(QComboBox):
    """`chosen` tells that the user wants another size. `offer` appears when the clicks call for one."""

    chosen = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self._own: float | None = None
        self._asked_at, self._previewing = 0, False
        self._offered: float | None = None
        self.preview = Highlight(canvas, "#ffffff", 1)
        self.setToolTip("The pixels that are worked on. Coarser is faster and smoother; small things need fine ones.")
        self.offer, self.reason = QWidget(), text_label()
        self.offer_button = button("Change", self._accept, "Your clicks stay; the objects are found again")
        layout = row(self.reason, self.offer_button, wide=self.reason)
        layout.setContentsMargins(0, 0, 0, 0)
        self.offer.setLayout(layout)
        self.offer.hide()
        self.activated.connect(self._changed)
        labelling.changed.connect(self._show_objects)
        labelling.clicked.connect(self._end_preview)
        labelling.reviewed.connect(self._ask_clicks)

    @property
    def factor(self) -> int:
        return int(self.currentData() or 1)

    @property
    def working_size(self) -> float | None:
        return self._own and self._own * self.factor

    def show_image(self, image: QgsRasterLayer | None, factor: int | None) -> None:
        """`factor` is the one that this image had, if it has been labelled before."""
        self._own, self._asked_at = None if image is None else pixel_size(image), 0
        self._end_preview()
        self.offer.hide()
        self.clear()
        self.setEnabled(self._own is not None)
        if image is None or self._own is None:
            self.addItem("The image's own pixels", 1)
            return
        for each in detail.factors(self._own):
            self.addItem(f"{detail.in_words(each * self._own)} pixels" + " (the image's own)" * (each == 1), each)
        self.setCurrentIndex(
            max(self.findData(factor or detail.first_factor(self._own, image.width() * image.height())), 0)
        )

    def _changed(self, *_: Any) -> None:
        self.offer.hide()
        self.preview.hide()
        self._previewing = True
        self.chosen.emit()

    def _accept(self) -> None:
        if self._own and self._offered:
            self.setCurrentIndex(max(self.findData(round(self._offered / self._own)), 0))
            self._changed()

    def _ask_clicks(self) -> None:
        """Once every class has a few clicks, and again whenever there are half as many more."""
        labelling, store = self._labelling, self._labelling.store
        fine = self._own is not None and self._own < detail.NO_CHOICE_FROM
        if not (store and fine) or labelling.setup["segments"] or labelling.setup["object_size"]:
            return
        if (
            min(store.counts.values(), default=0) >= _FIRST_CLICKS
            and len(store.samples) >= _MORE_CLICKS * self._asked_at
        ):
            self._asked_at = len(store.samples)
            labelling.worker.ask("detail", labelling.request, self._answered)

    def _answered(self, answer: dict[str, Any]) -> None:
        self._offered = size = answer["pixel_size"]
        self.offer.setVisible(size is not None)
        if size is not None:
            gain = (
                "Your classes need finer pixels"
                if size < (self.working_size or 0)
                else "Coarser pixels would suit your classes"
            )
            self.reason.setText(f"{gain}: {detail.in_words(size)}.")

    def _show_objects(self) -> None:
        labelling, image = self._labelling, self._labelling.image
        if not (self._previewing and labelling.objects and image and labelling.in_front):
            self.preview.hide()
            return
        if self.preview.band.numberOfVertices():
            return
        middle = reprojected(
            QgsGeometry.fromPointXY(self._canvas.center()), self._canvas.mapSettings().destinationCrs(), labelling.crs
        )
        if not middle.isEmpty():
            at, pixel = middle.asPoint(), image.rasterUnitsPerPixelX() * self.factor
            pan_to(self._canvas, at, labelling.crs, pixel / 2)
            labelling.said.emit("Zoomed in to show the new objects, in white. Each should lie within one thing.")
            square = QgsRectangle(at, at).buffered(_PREVIEW_PIXELS * pixel)
            self.preview.show(labelling.objects.touching(QgsGeometry.fromRect(square)), labelling.crs)

    def _end_preview(self) -> None:
        self._previewing = False
        self.preview.hide()
