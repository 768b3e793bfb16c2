"""The list of classes, and all that can be done to them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, Callable

from qgis.gui import QgsColorDialog
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QInputDialog,
    QLineEdit,
    QMenu,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...common.classes import LandClass, class_name, integer_code, read_class_list, write_class_list
from ...common.errors import EncodingError, SampleError
from ..document.sample_store import SampleStore
from ..session.labelling import Labelling
from ..widgets.basic import icon_button, row
from ..widgets.class_list import SQUARE_COLUMN, ClassList
from .sample_loading import load_samples

_TABLES = "Class lists (*.csv *.txt *.tsv)"
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "gbk", "shift_jis", "cp949"]


class ClassBox(QWidget):
    """`file_of` turns a layer into a file for the worker."""

    def __init__(self, labelling: Labelling, file_of: Callable[[Any], str]) -> None:
        super().__init__()
        self._labelling, self._file_of = labelling, file_of
        self.list = ClassList()
        self.list.chosen.connect(labelling.choose)
        self.list.square_ticked.connect(self._square)
        self.list.itemDoubleClicked.connect(self._double_clicked)
        self.list.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.list.customContextMenuRequested.connect(self._show_menu)
        self.name = QLineEdit()
        self.name.setPlaceholderText("New class, such as water")
        self.name.returnPressed.connect(self.add)
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        more = icon_button("/mActionOptions.svg", lambda: None, "Rename, recolour, merge, delete, import and export")
        more.setMenu(self.menu)
        more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.name, icon_button("/symbologyAdd.svg", self.add, "Add the class"), more))
        layout.addWidget(self.list)
        labelling.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        store, current = self._labelling.store, self._labelling.current
        classes, counts = (store.classes, store.counts) if store else ([], {})
        self.setEnabled(store is not None)
        self.list.show_classes(
            classes, classes.index(current) if current else -1, counts, store.squared if store else []
        )

    def _double_clicked(self, _: object, column: int) -> None:
        if column != SQUARE_COLUMN:
            self._edit(self._rename)

    def _square(self, index: int, ticked: bool) -> None:
        if store := self._labelling.store:
            self._labelling.attempt(lambda: store.set_squared(store.classes[index], ticked))

    def _show_menu(self, place: QPoint) -> None:
        self.menu.popup(self.list.viewport().mapToGlobal(place))

    def _fill_menu(self) -> None:
        self.menu.clear()
        store, current = self._labelling.store, self._labelling.current
        if store and current:
            self.menu.addAction("Rename…", lambda: self._edit(self._rename))
            self.menu.addAction("Change Colour…", lambda: self._edit(self._recolour))
            merge = self.menu.addMenu("Merge Into")
            for other in store.classes:
                if other != current:
                    merge.addAction(
                        other.name.replace("&", "&&"),
                        lambda other=other: self._edit(lambda own, old: own.replace_class(old, other)),
                    )
            self.menu.addAction("Delete", lambda: self._edit(self._delete))
            self.menu.addSeparator()
            self.menu.addAction("Export Classes…", lambda: self._edit(self._export))
        self.menu.addAction("Import Classes…", lambda: self._labelling.attempt(self._import))
        self.menu.addAction(
            "Load Samples From a Layer…",
            lambda: self._labelling.attempt(lambda: load_samples(self, self._labelling, self._file_of)),
        )

    def _edit(self, action: Callable[[SampleStore, LandClass], None]) -> None:
        store, current = self._labelling.store, self._labelling.current
        if store and current:
            self._labelling.attempt(lambda: action(store, current))

    def add(self) -> None:
        store, name = self._labelling.store, class_name(self.name.text())
        if store is None or name is None:
            self.name.setFocus()
        elif self._labelling.attempt(lambda: store.change({}, store.with_names([_unused(store, name)]))):
            self.name.clear()
            self._square(len(store.classes) - 1, False)  # its code may be that of a deleted class
            self._labelling.choose(len(store.classes) - 1)

    def _rename(self, store: SampleStore, old: LandClass) -> None:
        text, accepted = QInputDialog.getText(self, "Rename Class", "Name", text=old.name)
        name = class_name(text)
        if accepted and name and name != old.name:
            name = name if name.casefold() == old.name.casefold() else _unused(store, name)
            number = integer_code(name)
            code = old.code if number is None or number in [entry.code for entry in store.classes] else number
            store.replace_class(old, replace(old, name=name, code=code))

    def _recolour(self, store: SampleStore, old: LandClass) -> None:
        colour = QgsColorDialog.getColor(QColor(old.colour), self, "Class Colour")
        if colour.isValid() and colour.name() != old.colour:
            store.replace_class(old, replace(old, colour=colour.name()))

    def _delete(self, store: SampleStore, old: LandClass) -> None:
        count = store.counts[old.name]
        store.replace_class(old, None)
        self._labelling.said.emit(f"Deleted '{old.name}' and its {count} samples. Undo brings them back.")

    def _export(self, store: SampleStore, _: LandClass) -> None:
        path = QFileDialog.getSaveFileName(self, "Export Classes", str(store.path.with_name("classes.csv")), _TABLES)[0]
        if path:
            write_class_list(Path(path), store.classes)

    def _import(self) -> None:
        path, store = QFileDialog.getOpenFileName(self, "Import Classes", "", _TABLES)[0], self._labelling.store
        if not path or store is None:
            return
        try:
            classes = read_class_list(Path(path))
        except EncodingError:
            encoding, accepted = QInputDialog.getItem(
                self, "Import Classes", "The file is not in Unicode. Its code page is", _CODE_PAGES
            )
            classes = read_class_list(Path(path), encoding) if accepted else []
        store.change({}, store.with_classes(classes))


def _unused(store: SampleStore, name: str) -> str:
    if any(entry.name.casefold() == name.casefold() for entry in store.classes):
        raise SampleError(f"There is a class '{name}' already. Choose another name, or merge the two.")
    return name
