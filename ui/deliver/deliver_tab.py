"""The Deliver tab: the areas of the current map, its summary page, and its print layout."""

from __future__ import annotations

import contextlib
import html
import json
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsPrintLayout, QgsProject, QgsVectorLayer
from qgis.gui import QgsFieldComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QHeaderView, QLineEdit, QTreeWidget, QTreeWidgetItem

from ...common.errors import ClickCoverError
from ..bridge.algorithm_run import AlgorithmRun
from ..bridge.project import Connections, path_of
from ..document.commands.base import Change, Part
from ..document.commands.results import PageSaved
from ..document.settings import LayerLink, linked
from ..document.workspace import Workspace
from ..widgets.basic import (
    button,
    choose_layer,
    layer_box,
    open_file,
    progress_bar,
    row,
    rule,
    show_text,
    swatch,
    text_label,
)
from ..widgets.map_texts import MAP_BEHIND, NO_MAP, accuracy_text, counts_text
from ..widgets.setup_dialog import ensure_environment
from ..widgets.status import StatusLine
from ..widgets.tab import Tab
from . import print_layout
from .areas import Areas


class DeliverTab(Tab):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._layout: QgsPrintLayout | None = None
        self._table_text = ""
        self._summarising: dict[str, str] = {}  # the notes for the summary that is being written
        self.hint, self.outdated, self.status, self.bar = text_label(), text_label(), StatusLine(), progress_bar()
        self.table, self.counts, self.title = _areas_table(), text_label(), QLineEdit()
        self.title.setToolTip("The title of the printed map")
        self.zones, self.zone_field = layer_box("PolygonLayer", empty="No zones"), QgsFieldComboBox()
        self.zones.setToolTip("Parcels or districts, for areas per zone")
        self.zone_field.setToolTip("The field that names the zones")
        self.summary_button = button("Summary page", self._summarise, "Save the areas as a page and as a table")
        self.layout_button = button("Print layout", self._print, "Add a layout to the project, and save it as a PDF")
        self._lay_out()
        self.title.textChanged.connect(lambda text: workspace.change_settings(title=text))
        # The boxes also move by themselves when layers come and go, so only the user's choice counts.
        self.zones.activated.connect(self._zones_chosen)
        self.zone_field.activated.connect(
            lambda _: workspace.change_settings(zone_field=self.zone_field.currentField())
        )
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.ended.connect(self._summarised)
        # Many changes come at once, and a large map takes a moment to add up.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._refresh)
        workspace.changed.connect(self._document_changed)
        workspace.switched.connect(self._forget)
        self._project = Connections((QgsProject.instance().layersRemoved, self._refresh_soon))

    def enter(self) -> None:
        self.status.say()
        self.status.attempt(self._workspace.open_map)
        self._workspace.document.show_map(True)
        self._refresh()

    def shut_down(self) -> None:
        self._project.disconnect()
        self._soon.stop()

    def _lay_out(self) -> None:
        self.body.addWidget(self.table, 1)
        self.body.addWidget(self.counts)
        self.body.addWidget(self.hint)
        # What comes and goes lies above the buttons, so that they stay under the pointer.
        for widget in (self.outdated, self.status, self.bar, self.zone_field):
            self.foot.addWidget(widget)
        self.foot.addLayout(row(self.zones, self.summary_button, wide=self.zones))
        self.foot.addWidget(rule())
        self.foot.addLayout(row(self.title, self.layout_button, wide=self.title))

    def _forget(self) -> None:
        self.run.cancel()
        self._layout, self._summarising = None, {}
        self.status.say()

    def _document_changed(self, change: Change) -> None:
        if change.parts & Part.SETTINGS:
            self._show_settings()
        if change.parts & (Part.MAP | Part.CLASSES | Part.VALIDATION):
            self._refresh_soon()

    def _refresh_soon(self, *_: object) -> None:
        self._soon.start(0)

    def _zones_chosen(self) -> None:
        layer = self.zones.currentLayer()
        texts = [field.name() for field in layer.fields() if not field.isNumeric()] if layer is not None else []
        self._workspace.change_settings(zones=LayerLink.to(layer), zone_field=texts[0] if texts else "")

    def _show_settings(self) -> None:
        settings = self._workspace.document.settings
        zones = linked(settings.zones)
        if self.title.text() != settings.title:
            self.title.setText(settings.title)
        choose_layer(self.zones, zones)
        self.zone_field.setLayer(zones)
        self.zone_field.setField(settings.zone_field)
        self.zone_field.setVisible(zones is not None)

    def _refresh(self) -> None:
        if not self.in_front:
            return
        document = self._workspace.document
        layer, image = document.map, document.image
        self._show_settings()
        self.table.clear()
        self.table.setHeaderHidden(layer is None)
        self.summary_button.setEnabled(layer is not None and not self.run.running)
        self.layout_button.setEnabled(layer is not None)
        self.bar.setVisible(self.run.running)
        self.title.setPlaceholderText("Title" if image is None else f"Land cover: {image.name()}")
        if layer is None:
            self.outdated.hide()
            self.counts.hide()
            self.hint.setText(NO_MAP)
            return
        self._show_areas(layer)
        measured = accuracy_text(document.accuracy) if document.accuracy else "The Validate tab measures its accuracy."
        self.hint.setText(f"The map is {path_of(layer).name}, which opens in colour in any QGIS. {measured}")
        show_text(self.outdated, MAP_BEHIND if document.map_behind else self._outdated())

    def _show_areas(self, layer: QgsVectorLayer) -> None:
        areas = Areas.of(layer)
        header, *rows = areas.table()
        self.table.setHeaderLabels([text.replace("Hectares", "ha") for text in header])  # The names need the room.
        for texts, colour in zip(rows, [*(entry.colour for entry in areas.classes), None]):
            item = QTreeWidgetItem(self.table, texts)
            item.setToolTip(0, f"<p>{html.escape(texts[0])}</p>")
            if colour:
                item.setIcon(0, swatch(colour))
            for column in (1, 2, 3):
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self._table_text = json.dumps(rows)
        show_text(self.counts, counts_text(areas.counts(), self._workspace.document.estimated_counts))

    def _notes(self, page: str) -> dict[str, str]:
        """What the `summary` or the `print` would show if it were saved now."""
        document = self._workspace.document
        revision = document.files.map.revision if document.files else ""
        accuracy = accuracy_text(document.accuracy) if document.accuracy and page == "print" else ""
        if page == "print":
            accuracy += counts_text([], document.estimated_counts)
        return {page: self._table_text, f"{page}_state": json.dumps([revision, accuracy])}

    def _outdated(self) -> str:
        document = self._workspace.document
        if document.files is None:
            return ""
        noted, pages = document.files.samples.notes, {"summary": ("summary", ".html"), "print": ("map", ".pdf")}
        names = [
            path.name
            for page, name in pages.items()
            if (path := document.file(*name)).exists()
            and any(noted.get(key) not in ("", value) for key, value in self._notes(page).items())
        ]
        if not names:
            return ""
        return f"The map or its accuracy has changed since you saved {' and '.join(names)}. Press its button again."

    def _note_saved(self, notes: dict[str, str]) -> None:
        with contextlib.suppress(ClickCoverError):  # The page itself is saved.
            self._workspace.document.do(PageSaved(notes))

    def _catch_up(self) -> bool:
        """Make sure that the figures are those of the map's file, whoever has edited it."""
        read = self.status.attempt(self._workspace.document.read_outside_edits)
        self._refresh()
        return read

    def _summarise(self) -> None:
        document, zones = self._workspace.document, self.zones.currentLayer()
        if document.map is None or not (ensure_environment(self) and self._catch_up()):
            return
        parameters = {
            "INPUT": document.map.id(),
            "ZONES": None if zones is None else zones.id(),
            "ZONE_FIELD": self.zone_field.currentField() or None,
            "REPORT": str(document.file("summary", ".html")),
            "TABLE": str(document.file("summary", ".csv")),
        }
        self.bar.setValue(0)
        self.status.say()
        self._summarising = self._notes("summary")
        self.run.start("summary", parameters)
        self._refresh()

    def _summarised(self, results: dict[str, Any], error: str) -> None:
        notes, self._summarising = self._summarising, {}
        if notes:
            self.status.say(error or f"Saved {Path(results['REPORT']).name} and {Path(results['TABLE']).name}.")
        if notes and not error:
            self._note_saved(notes)
            open_file(Path(results["REPORT"]))
        self._refresh()

    def _print(self) -> None:
        """The last layout is replaced, unless the user has worked on it."""
        document, layouts, last = self._workspace.document, QgsProject.instance().layoutManager(), self._layout
        if document.map is None or not self._catch_up():
            return
        if last is not None and not sip.isdeleted(last) and not last.undoStack().stack().count():
            layouts.removeLayout(last)
        name = title = self.title.text().strip() or self.title.placeholderText()
        number = 1
        while layouts.layoutByName(name):
            number += 1
            name = f"{title} ({number})"
        self._layout = layout = print_layout.build(document.map, title, document.accuracy, document.estimated_counts)
        layout.setName(name)
        layouts.addLayout(layout)
        path = document.file("map", ".pdf")
        if self.status.attempt(partial(print_layout.save_pdf, layout, path)):
            self.status.say(f"Saved {path.name}. To change it, choose Project > Layouts > {name}.")
            self._note_saved(self._notes("print"))
            self._refresh()
            open_file(path)


def _areas_table() -> QTreeWidget:
    table = QTreeWidget()
    table.setRootIsDecorated(False)
    table.setColumnCount(4)
    table.setMinimumHeight(120)
    table.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
    table.header().setStretchLastSection(False)
    table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    table.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
    return table
