"""The classes with their colours and keys, as every tab shows them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ..common.classes import LandClass
from .keys import CLASS_KEYS
from .widgets import swatch


class ClassList(QTreeWidget):
    """`chosen` brings the index that the user moved to."""

    chosen = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Class", "Key", "Samples"])
        self.setRootIsDecorated(False)
        self.setMinimumHeight(90)
        header = self.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.currentItemChanged.connect(lambda item, _: self.chosen.emit(self.indexOfTopLevelItem(item)))

    def show_classes(self, classes: Sequence[LandClass], current: int, counts: Mapping[str, int] | None = None) -> None:
        """A `current` of -1 marks none."""
        self.blockSignals(True)
        self.setColumnHidden(2, counts is None)
        while self.topLevelItemCount() > len(classes):
            self.takeTopLevelItem(len(classes))
        for index, entry in enumerate(classes):
            item = self.topLevelItem(index) or QTreeWidgetItem(self)
            item.setIcon(0, swatch(entry.colour))
            key = CLASS_KEYS[index] if index < len(CLASS_KEYS) else ""
            for column, text in enumerate((entry.name, key, str((counts or {}).get(entry.name, 0)))):
                item.setText(column, text)
            for column in (1, 2):
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignCenter)
        self.setCurrentItem(self.topLevelItem(current))
        self.blockSignals(False)
