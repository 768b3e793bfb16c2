"""Small widgets that the panel and the dialog share."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from qgis.core import Qgis, QgsApplication, QgsMapLayer, QgsMapLayerProxyModel
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QColor, QDesktopServices, QIcon, QPixmap
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QProgressBar,
    QPushButton,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def text_label(text: str = "") -> QLabel:
    """Plain text, so that a class or file name is never read as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def show_text(label: QLabel, text: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))


def button(text: str, slot: Callable[[], object], tip: str = "") -> QPushButton:
    """A button that a click does not give the focus, so that keys still reach the map."""
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.clicked.connect(lambda: slot())
    return made


def icon_button(icon: str, slot: Callable[[], object], tip: str) -> QToolButton:
    made = QToolButton()
    made.setIcon(QgsApplication.getThemeIcon(icon))
    made.setToolTip(tip)
    made.setAccessibleName(tip)
    made.setAutoRaise(True)
    made.clicked.connect(lambda: slot())
    return made


def progress_bar() -> QProgressBar:
    bar = QProgressBar()
    bar.setTextVisible(False)  # QGIS's dark theme draws the figure black on black
    return bar


def row(*widgets: QWidget | None, wide: QWidget | None = None) -> QHBoxLayout:
    """Widgets side by side. None stands for a gap that stretches, and `wide` takes the spare room."""
    layout = QHBoxLayout()
    for widget in widgets:
        if widget is None:
            layout.addStretch()
        else:
            layout.addWidget(widget, int(widget is wide))
    return layout


def column(*parts: QWidget | QHBoxLayout | None, tall: QWidget | None = None) -> QWidget:
    """A widget of parts one above the other. None stands for a gap that stretches, and `tall` takes the spare room."""
    widget = QWidget()
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch()
        elif isinstance(part, QWidget):
            layout.addWidget(part, int(part is tall))
        else:
            layout.addLayout(part)
    return widget


def swatch(colour: str) -> QIcon:
    pixmap = QPixmap(16, 16)
    pixmap.fill(QColor(colour))
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)
    return icon


def rule() -> QFrame:
    line = QFrame()
    line.setFrameShape(QFrame.Shape.HLine)
    line.setFrameShadow(QFrame.Shadow.Sunken)
    return line


def let_shrink(*boxes: QComboBox) -> None:
    """Keep a long layer name from widening the panel."""
    for box in boxes:
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)


def layer_box(*kinds: str, empty: str = "") -> QgsMapLayerComboBox:
    """A list of the project's layers of some kinds, such as "RasterLayer". `empty` is the text for no layer."""
    box, filters = QgsMapLayerComboBox(), 0
    for kind in kinds:
        flag = getattr(QgsMapLayerProxyModel.Filter, kind)
        filters |= int(getattr(flag, "value", flag))
    # From QGIS 3.34 on the flags have a new type. Any other calls a deprecated overload, which warns in the log.
    flags = getattr(Qgis, "LayerFilters", None) or QgsMapLayerProxyModel.Filters
    box.setFilters(flags(filters))
    if empty:
        box.setAllowEmptyLayer(True, empty)
        choose_layer(box, None)
    let_shrink(box)
    return box


def choose_layer(box: QgsMapLayerComboBox, layer: QgsMapLayer | None) -> None:
    """For a box that has a text for no layer. QGIS by itself would leave the box blank."""
    box.setLayer(layer)
    box.setCurrentIndex(max(box.currentIndex(), 0))


def ask(parent: QWidget | None, text: str) -> bool:
    """A question with the answers Yes and No."""
    buttons = QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Question, "ClickCover", text, buttons.Yes | buttons.No, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(buttons.No)
    answer = box.exec()
    box.deleteLater()
    return bool(answer == buttons.Yes)


def open_file(path: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
