"""The classes with their colours and keys, as every tab shows them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...common.classes import LandClass
from .basic import swatch
from .keys import CLASS_KEYS

SQUARE_COLUMN = 3


class ClassList(QTreeWidget):
    """A table of classes. `chosen` brings the row that the user moved to, and `square_ticked` a row and its tick."""

    chosen = pyqtSignal(int)
    square_ticked = pyqtSignal(int, bool)

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Class", "Key", "Samples", "Square"])
        self.headerItem().setToolTip(SQUARE_COLUMN, "Give this class straight walls and right angles in Make map")
        self.setRootIsDecorated(False)
        self.setMinimumHeight(90)
        header = self.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.currentItemChanged.connect(lambda item, _: self.chosen.emit(self.indexOfTopLevelItem(item)))
        self.itemChanged.connect(self._item_changed)

    def _item_changed(self, item: QTreeWidgetItem) -> None:
        self.square_ticked.emit(self.indexOfTopLevelItem(item), item.checkState(SQUARE_COLUMN) == Qt.CheckState.Checked)

    def show_classes(
        self,
        classes: Sequence[LandClass],
        current: int,
        counts: Mapping[str, int] | None = None,
        squared: Collection[LandClass] | None = None,
    ) -> None:
        """A `current` of -1 marks no class. Columns whose argument is None are hidden."""
        self.blockSignals(True)
        self.setColumnHidden(2, counts is None)
        self.setColumnHidden(SQUARE_COLUMN, squared is None)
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
            ticked = entry in (squared or ())
            item.setCheckState(SQUARE_COLUMN, Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
        self.setCurrentItem(self.topLevelItem(current))
        self.blockSignals(False)
