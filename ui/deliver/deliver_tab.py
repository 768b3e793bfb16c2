"""The Deliver tab: the areas of the current map, its summary page, and its print layout."""

from __future__ import annotations

import contextlib
import html
import json
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsPrintLayout, QgsProject
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QHeaderView, QLineEdit, QTreeWidget, QTreeWidgetItem

from ...common.errors import ClickCoverError
from ..bridge.algorithm_run import AlgorithmRun
from ..document.sample_files import path_of
from ..document.workspace import Workspace
from ..widgets.basic import button, open_file, progress_bar, row, rule, show_text, swatch, text_label
from ..widgets.setup_dialog import ensure_environment
from ..widgets.tab import Tab
from . import print_layout
from .areas import Areas


class DeliverTab(Tab):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._in_front = workspace, False
        self._layout: QgsPrintLayout | None = None
        self._table_text = self._summarised_text = ""
        self.hint, self.outdated, self.status, self.bar = text_label(), text_label(), text_label(), progress_bar()
        self.table, self.title = QTreeWidget(), QLineEdit()
        self.table.setRootIsDecorated(False)
        self.table.setColumnCount(4)
        self.table.setMinimumHeight(120)
        self.table.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        self.table.header().setStretchLastSection(False)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.title.setToolTip("The title of the printed map")
        self.zones, self.zone_field = QgsMapLayerComboBox(), QgsFieldComboBox()
        self.zones.setFilters(QgsMapLayerProxyModel.Filter.PolygonLayer)
        self.zones.setAllowEmptyLayer(True, "No zones")
        self.zones.setLayer(None)
        self.zones.setToolTip("Parcels or districts, for areas per zone")
        self.zone_field.setToolTip("The field that names the zones")
        self.zones.layerChanged.connect(self._zones_chosen)
        self.summary_button = button("Summary page", self._summarise, "Save the areas as a page and as a table")
        self.layout_button = button("Print layout", self._print, "Add a layout to the project, and save it as a PDF")
        self.body.addWidget(self.table, 1)
        self.body.addWidget(self.hint)
        # What comes and goes lies above the buttons, so that they stay under the pointer.
        for widget in (self.outdated, self.status, self.bar, self.zone_field):
            self.foot.addWidget(widget)
        self.foot.addLayout(row(self.zones, self.summary_button, wide=self.zones))
        self.foot.addWidget(rule())
        self.foot.addLayout(row(self.title, self.layout_button, wide=self.title))
        self.zone_field.hide()
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.ended.connect(self._summarised)
        # Many signals come at once, and a large map takes a moment to add up.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._refresh)
        workspace.changed.connect(self._soon.start)
        workspace.switched.connect(self._forget)

    def enter(self) -> None:
        self._in_front = True
        show_text(self.status, "")
        try:
            self._workspace.open_samples(create=False)
        except (ClickCoverError, OSError) as error:
            show_text(self.status, str(error))
        self._workspace.show_map(True)
        self._refresh()

    def leave(self) -> None:
        self._in_front = False

    def shut_down(self) -> None:
        self._soon.stop()

    def _forget(self) -> None:
        self.run.cancel()
        self._layout = None
        self.title.clear()
        self.zones.setLayer(None)
        show_text(self.status, "")

    def _zones_chosen(self, layer: Any) -> None:
        self.zone_field.setLayer(layer)
        self.zone_field.setVisible(layer is not None)
        fields = layer.fields() if layer is not None else []
        self.zone_field.setField(next((field.name() for field in fields if not field.isNumeric()), ""))

    def _refresh(self) -> None:
        if not self._in_front:
            return
        layer, image = self._workspace.map, self._workspace.image
        self.table.clear()
        self.table.setHeaderHidden(layer is None)
        self.summary_button.setEnabled(layer is not None and not self.run.running)
        self.layout_button.setEnabled(layer is not None)
        self.bar.setVisible(self.run.running)
        self.title.setPlaceholderText("Title" if image is None else f"Land cover: {image.name()}")
        if layer is None:
            self.outdated.hide()
            self.hint.setText("Make a map on the Label tab first.")
            return
        areas = Areas.of(layer)
        header, *rows = areas.table()
        self.table.setHeaderLabels([text.replace("Hectares", "ha") for text in header])  # the names need the room
        for texts, colour in zip(rows, [*(entry.colour for entry in areas.classes), None]):
            item = QTreeWidgetItem(self.table, texts)
            item.setToolTip(0, f"<p>{html.escape(texts[0])}</p>")
            if colour:
                item.setIcon(0, swatch(colour))
            for column in (1, 2, 3):
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        accuracy = self._workspace.accuracy
        measured = print_layout.accuracy_text(accuracy) if accuracy else "The Validate tab measures its accuracy."
        self.hint.setText(f"The map is {path_of(layer).name}, which opens in colour in any QGIS. {measured}")
        self._table_text = json.dumps(rows)
        show_text(self.outdated, self._outdated())

    def _outdated(self) -> str:
        """The samples' notes keep the table that each file was saved with."""
        store = self._workspace.store
        files = {"summary": self._workspace.file("summary", ".html"), "print": self._workspace.file("map", ".pdf")}
        names = [
            path.name
            for key, path in files.items()
            if store and path.exists() and store.notes.get(key) not in ("", self._table_text)
        ]
        return f"The map has changed since you saved {' and '.join(names)}. Save again, below." if names else ""

    def _note_saved(self, key: str, table_text: str) -> None:
        with contextlib.suppress(ClickCoverError):  # the file itself is saved
            if self._workspace.store:
                self._workspace.store.notes.set(**{key: table_text})

    def _summarise(self) -> None:
        layer, zones = self._workspace.map, self.zones.currentLayer()
        if layer is None or not ensure_environment(self):
            return
        parameters = {
            "INPUT": layer.id(),
            "ZONES": None if zones is None else zones.id(),
            "ZONE_FIELD": self.zone_field.currentField() or None,
            "REPORT": str(self._workspace.file("summary", ".html")),
            "TABLE": str(self._workspace.file("summary", ".csv")),
        }
        self.bar.setValue(0)
        show_text(self.status, "")
        self._summarised_text = self._table_text
        self.run.start("summary", parameters)
        self._refresh()

    def _summarised(self, results: dict[str, Any], error: str) -> None:
        show_text(self.status, error or f"Saved {Path(results['REPORT']).name} and {Path(results['TABLE']).name}.")
        if not error:
            self._note_saved("summary", self._summarised_text)
            open_file(Path(results["REPORT"]))
        self._refresh()

    def _print(self) -> None:
        """The last layout is replaced, unless the user has worked on it."""
        layer, layouts, last = self._workspace.map, QgsProject.instance().layoutManager(), self._layout
        if layer is None:
            return
        if last is not None and not sip.isdeleted(last) and not last.undoStack().stack().count():
            layouts.removeLayout(last)
        name = title = self.title.text().strip() or self.title.placeholderText()
        number = 1
        while layouts.layoutByName(name):
            number += 1
            name = f"{title} ({number})"
        self._layout = layout = print_layout.build(layer, title, self._workspace.accuracy)
        layout.setName(name)
        layouts.addLayout(layout)
        path = self._workspace.file("map", ".pdf")
        try:
            print_layout.save_pdf(layout, path)
        except ClickCoverError as error:
            show_text(self.status, str(error))
            return
        show_text(self.status, f"Saved {path.name}. To change it, choose Project > Layouts > {name}.")
        self._note_saved("print", self._table_text)
        self._refresh()
        open_file(path)
