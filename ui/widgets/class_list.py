"""The classes with their colours and keys, as every tab shows them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...common.classes import LandClass
from .basic import swatch
from .keys import CLASS_KEYS

SQUARE_COLUMN, COUNT_COLUMN = 3, 4


class ClassList(QTreeWidget):
    """A table of classes. `chosen` brings the row that the user moved to, and `ticked` a row, a column and its tick."""

    chosen = pyqtSignal(int)
    ticked = pyqtSignal(int, int, bool)

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Class", "Key", "Clicks", "Square", "Count"])
        self.headerItem().setToolTip(SQUARE_COLUMN, "Give this class straight walls and right angles in Make map")
        self.headerItem().setToolTip(COUNT_COLUMN, "Outline and count each single house, tree or boat of this class")
        self.setRootIsDecorated(False)
        self.setMinimumHeight(90)
        header = self.header()
        header.setStretchLastSection(False)
        header.setMinimumSectionSize(20)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.currentItemChanged.connect(lambda item, _: self.chosen.emit(self.indexOfTopLevelItem(item)))
        self.itemChanged.connect(self._item_changed)

    def _item_changed(self, item: QTreeWidgetItem, column: int) -> None:
        self.ticked.emit(self.indexOfTopLevelItem(item), column, item.checkState(column) == Qt.CheckState.Checked)

    def show_classes(
        self,
        classes: Sequence[LandClass],
        current: int,
        counts: Mapping[str, int] | None = None,
        squared: Collection[LandClass] | None = None,
        counted: Collection[LandClass] | None = None,
    ) -> None:
        """A `current` of -1 marks no class. Columns whose argument is None are hidden."""
        self.blockSignals(True)
        self.setColumnHidden(2, counts is None)
        self.setColumnHidden(SQUARE_COLUMN, squared is None)
        self.setColumnHidden(COUNT_COLUMN, counted is None)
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
            for column, ticked in ((SQUARE_COLUMN, squared or ()), (COUNT_COLUMN, counted or ())):
                item.setCheckState(column, Qt.CheckState.Checked if entry in ticked else Qt.CheckState.Unchecked)
        self.setCurrentItem(self.topLevelItem(current))
        self.blockSignals(False)
