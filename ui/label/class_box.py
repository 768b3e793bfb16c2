"""The list of classes, and all that can be done to them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Callable

from qgis.gui import QgsColorDialog
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QFileDialog, QInputDialog, QLineEdit, QMenu, QToolButton, QVBoxLayout, QWidget

from ...common.classes import LandClass, class_name, integer_code, read_class_list, write_class_list
from ...common.errors import EncodingError
from ..document.class_lists import require_unused, with_classes, with_names
from ..document.commands.base import Change, Part
from ..document.commands.classes import (
    ClassCounted,
    ClassDeleted,
    ClassesAdded,
    ClassesMerged,
    ClassRecoloured,
    ClassRenamed,
    ClassSquared,
)
from ..document.document import Document
from ..document.workspace import Workspace
from ..session.session import Session
from ..widgets.basic import icon_button, row
from ..widgets.class_list import SQUARE_COLUMN, ClassList
from ..widgets.counting_weights import ensure_counting_weights
from ..widgets.status import StatusLine
from .labelling import Labelling
from .sample_loading import load_samples

_TABLES = "Class lists (*.csv *.txt *.tsv)"
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "gbk", "shift_jis", "cp949"]


class ClassBox(QWidget):
    """A box for a new class's name, the list, and the menu that changes the current class."""

    def __init__(self, workspace: Workspace, session: Session, labelling: Labelling, status: StatusLine) -> None:
        super().__init__()
        self._workspace, self._session, self._labelling, self._status = workspace, session, labelling, status
        self.list = ClassList()
        self.list.chosen.connect(labelling.choose)
        # Later, because Count may open a dialog, which must not happen in the middle of the list's click.
        self.list.ticked.connect(lambda *tick: QTimer.singleShot(0, partial(self._ticked, *tick)))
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
        labelling.class_chosen.connect(self._refresh)
        workspace.changed.connect(self._document_changed)
        workspace.switched.connect(self.name.clear)
        self._refresh()

    @property
    def _document(self) -> Document:
        return self._workspace.document

    def add(self) -> None:
        document, name = self._document, class_name(self.name.text())
        if document.files is None or name is None:
            self.name.setFocus()
        elif self._status.attempt(partial(self._add, name)):
            self.name.clear()
            self._labelling.choose(len(document.classes) - 1)

    def _add(self, name: str) -> None:
        require_unused(self._document.classes, name)
        self._document.do(ClassesAdded(with_names(self._document.classes, [name])))

    def _document_changed(self, change: Change) -> None:
        if change.parts & (Part.CLASSES | Part.SAMPLES | Part.CORRECTIONS):
            self._refresh()

    def _refresh(self) -> None:
        document, current = self._document, self._labelling.current
        classes, squared = document.classes, document.files.squared if document.files else []
        self.setEnabled(document.files is not None)
        self.list.show_classes(
            classes, classes.index(current) if current else -1, document.counts, squared, document.counted
        )

    def _double_clicked(self, _: object, column: int) -> None:
        if column < SQUARE_COLUMN:
            self._on_current(self._rename)

    def _ticked(self, index: int, column: int, ticked: bool) -> None:
        entry = self._document.classes[index]
        if column == SQUARE_COLUMN:
            self._status.attempt(partial(self._document.do, ClassSquared(entry, ticked)))
        elif not ticked or ensure_counting_weights(self._status):
            self._status.say()
            self._status.attempt(partial(self._document.do, ClassCounted(entry, ticked)))
            self._labelling.choose(index)
        self._refresh()

    def _show_menu(self, place: QPoint) -> None:
        self.menu.popup(self.list.viewport().mapToGlobal(place))

    def _fill_menu(self) -> None:
        self.menu.clear()
        if current := self._labelling.current:
            self.menu.addSection(current.name.replace("&", "&&"))
            self.menu.addAction("Rename…", lambda: self._on_current(self._rename))
            self.menu.addAction("Change Colour…", lambda: self._on_current(self._recolour))
            merge = self.menu.addMenu("Merge Into")
            for other in self._document.classes:
                if other != current:
                    title = other.name.replace("&", "&&")
                    merge.addAction(title, lambda other=other: self._on_current(partial(self._merge, other)))
            self.menu.addAction("Delete", lambda: self._on_current(self._delete))
            self.menu.addSeparator()
            self.menu.addAction("Export Classes…", lambda: self._status.attempt(self._export))
        self.menu.addAction("Import Classes…", lambda: self._status.attempt(self._import))
        self.menu.addAction("Load Samples From a Layer…", lambda: self._status.attempt(self._load))

    def _on_current(self, action: Callable[[LandClass], None]) -> None:
        if current := self._labelling.current:
            self._status.attempt(partial(action, current))

    def _rename(self, old: LandClass) -> None:
        text, accepted = QInputDialog.getText(self, "Rename Class", "Name", text=old.name)
        name, classes = class_name(text), self._document.classes
        if accepted and name and name != old.name:
            require_unused([entry for entry in classes if entry != old], name)
            # The map knows a counted class by its code, so that code stays.
            files = self._document.files
            number = None if files and old in files.counted else integer_code(name)
            code = old.code if number is None or number in [entry.code for entry in classes] else number
            self._document.do(ClassRenamed(old, replace(old, name=name, code=code)))

    def _recolour(self, old: LandClass) -> None:
        colour = QgsColorDialog.getColor(QColor(old.colour), self, "Class Colour")
        if colour.isValid() and colour.name() != old.colour:
            self._document.do(ClassRecoloured(old, replace(old, colour=colour.name())))

    def _merge(self, into: LandClass, old: LandClass) -> None:
        self._document.do(ClassesMerged(old, into))
        self._status.say(f"Merged '{old.name}' into '{into.name}'. Undo separates them again.")

    def _delete(self, old: LandClass) -> None:
        count = self._document.counts[old.name]
        self._document.do(ClassDeleted(old))
        self._status.say(f"Deleted '{old.name}', its {count} samples and its corrections. Undo brings them back.")

    def _export(self) -> None:
        usual = self._document.file("classes", ".csv").with_name("classes.csv")
        if path := QFileDialog.getSaveFileName(self, "Export Classes", str(usual), _TABLES)[0]:
            write_class_list(Path(path), self._document.classes)

    def _import(self) -> None:
        path = QFileDialog.getOpenFileName(self, "Import Classes", "", _TABLES)[0]
        if not path:
            return
        try:
            classes = read_class_list(Path(path))
        except EncodingError:
            encoding, accepted = QInputDialog.getItem(
                self, "Import Classes", "The file is not in Unicode. Its code page is", _CODE_PAGES
            )
            classes = read_class_list(Path(path), encoding) if accepted else []
        self._document.do(ClassesAdded(with_classes(self._document.classes, classes)))

    def _load(self) -> None:
        load_samples(self, self._document, self._session, self._status)
