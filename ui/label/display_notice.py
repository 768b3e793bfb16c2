"""Noticing that QGIS draws the image in a way that makes it hard to label, and offering to fix that."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsContrastEnhancement, QgsMultiBandColorRenderer, QgsRasterLayer, QgsRasterMinMaxOrigin
from qgis.PyQt.QtWidgets import QWidget

from ..document.workspace import Workspace
from ..session.session import Session
from ..widgets.basic import button, row, text_label

_PROBED_SIDE = 32
_COLOURS = ("red", "green", "blue")


class DisplayNotice(QWidget):
    """A sentence and the button Fix. It is hidden while the image looks right."""

    def __init__(self, workspace: Workspace, session: Session) -> None:
        super().__init__()
        self._workspace, self._session = workspace, session
        self._seen: object = None
        self.text = text_label()
        self.fix_button = button("Fix", self._fix, "Change how the layer is drawn. The file stays as it is.")
        layout = row(self.text, self.fix_button, wide=self.text)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        for signal in (workspace.switched, session.objects_changed, session.phase_changed):
            signal.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        image = self._workspace.document.image
        drawn = image is not None and image.renderer() is not None
        seen = (image.id(), image.renderer().usesBands(), image.renderer().alphaBand()) if image and drawn else None
        if self._seen == (seen, self._session.roles):
            return
        self._seen, text = (seen, self._session.roles), ""
        if image and drawn and _data_is_drawn_as_alpha(image):
            text = f"QGIS draws band {image.renderer().alphaBand()} as transparency, but it looks like near infrared."
        elif image and _true_colour_bands(image, self._session.roles):
            text = "QGIS seems to draw red and blue swapped."
        self.text.setText(text)
        self.setVisible(bool(text))

    def _fix(self) -> None:
        image = self._workspace.document.image
        if image is None:
            return
        renderer = image.renderer().clone()
        if _data_is_drawn_as_alpha(image):
            renderer.setAlphaBand(-1)
        bands = _true_colour_bands(image, self._session.roles)
        if bands:
            renderer.setRedBand(bands[0])
            renderer.setBlueBand(bands[2])
        image.setRenderer(renderer)
        if bands:
            stretch = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
            image.setContrastEnhancement(stretch, QgsRasterMinMaxOrigin.Limits.CumulativeCut)
        image.triggerRepaint()
        self._refresh()


def _data_is_drawn_as_alpha(image: QgsRasterLayer) -> bool:
    """A true alpha band is 0 or full nearly everywhere."""
    band = image.renderer().alphaBand()
    if band < 1 or image.providerType() != "gdal":
        return False
    block = image.dataProvider().block(band, image.extent(), _PROBED_SIDE, _PROBED_SIDE)
    values = [value for value in map(block.value, range(_PROBED_SIDE**2)) if value > 0] if block.isValid() else []
    return values.count(max(values, default=0)) < len(values) / 2


def _true_colour_bands(image: QgsRasterLayer, roles: Sequence[str]) -> list[int] | None:
    """The red, green and blue bands, if they are drawn in reverse. Any other choice is the user's own."""
    renderer = image.renderer()
    if not isinstance(renderer, QgsMultiBandColorRenderer) or not set(_COLOURS) <= set(roles):
        return None
    bands = [roles.index(colour) + 1 for colour in _COLOURS]
    return bands if [renderer.blueBand(), renderer.greenBand(), renderer.redBand()] == bands else None
