"""The dock panel: its tabs, what they work on, and the keys."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsDockWidget
from qgis.PyQt.QtWidgets import QTabWidget

from .deliver.deliver_tab import DeliverTab
from .document.workspace import Workspace
from .edit.edit_tab import EditTab
from .label.label_tab import LabelTab
from .validate.validation_tab import ValidationTab
from .widgets.keys import KeyFilter
from .widgets.tab import Tab


class Panel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("ClickCover", iface.mainWindow())
        self.setObjectName("ClickCoverPanel")
        canvas = iface.mapCanvas()
        self.workspace = Workspace(canvas, self)
        self.label = LabelTab(canvas, self.workspace)
        self.validation = ValidationTab(canvas, self.workspace)
        self.edit, self.deliver = EditTab(canvas, self.workspace, self.label), DeliverTab(self.workspace)
        self.tabs = QTabWidget()
        titles = {"Label": self.label, "Edit": self.edit, "Validate": self.validation, "Deliver": self.deliver}
        for title, tab in titles.items():
            self.tabs.addTab(tab, title)
        self.setWidget(self.tabs)
        self._front: Tab = self.label
        self._keys = KeyFilter(canvas, self, self.tabs.currentWidget)
        self.tabs.currentChanged.connect(self._tab_changed)
        self.closed.connect(self._closed)

    def shut_down(self) -> None:
        self._keys.remove()
        self._front.leave()
        self.workspace.shut_down()
        for tab in self.findChildren(Tab):
            tab.shut_down()

    def _tab_changed(self) -> None:
        self._front.leave()
        self._front = self.tabs.currentWidget()
        self._front.enter()

    def _closed(self) -> None:
        self.tabs.setCurrentWidget(self.label)
        self.label.stop()
