"""The dock panel: its tabs, the document and the session that they share, and the keys."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtWidgets import QTabWidget

from .bridge.panel_state import PanelState
from .bridge.project import Connections
from .deliver.deliver_tab import DeliverTab
from .document.workspace import Workspace
from .edit.edit_tab import EditTab
from .label.label_tab import LabelTab
from .session.outliner import Outliner
from .session.session import Session
from .validate.validation_tab import ValidationTab
from .widgets.basic import ask
from .widgets.keys import KeyFilter
from .widgets.tab import Tab


class Panel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("ClickCover", iface.mainWindow())
        self.setObjectName("ClickCoverPanel")
        canvas = iface.mapCanvas()
        self.workspace = Workspace(partial(ask, self), self)
        self.session = Session(canvas, self.workspace, self)
        self.outliner = Outliner(canvas, self.workspace, self.session, self)
        self.label, self.edit = (
            LabelTab(canvas, self.workspace, self.session, self.outliner),
            EditTab(canvas, self.workspace, self.session, self.outliner),
        )
        self.validation, self.deliver = ValidationTab(canvas, self.workspace), DeliverTab(self.workspace)
        self.tabs = QTabWidget()
        self._by_title = {"Label": self.label, "Edit": self.edit, "Validate": self.validation, "Deliver": self.deliver}
        for title, tab in self._by_title.items():
            self.tabs.addTab(tab, title)
        self.setWidget(self.tabs)
        self._front: Tab = self.label
        self._front.in_front = True
        self._keys = KeyFilter(canvas, self, self.tabs.currentWidget)
        self.tabs.currentChanged.connect(self._tab_changed)
        self.closed.connect(self._closed)
        self._project = Connections((QgsProject.instance().writeProject, self._save_state))

    def restore(self, state: PanelState) -> None:
        """Go back to the image and the tab with which the project was saved."""
        self.tabs.setCurrentWidget(self.label)
        self.validation.walk.stop()  # It shows the layers that were hidden when the project was saved.
        self.label.source.choose_image(state.image)
        self.tabs.setCurrentWidget(self._by_title.get(state.tab, self.label))

    def shut_down(self) -> None:
        self._project.disconnect()
        self._keys.remove()
        self._leave_front()
        self.session.shut_down()
        self.workspace.shut_down()
        self.outliner.shut_down()
        for tab in self._by_title.values():
            tab.shut_down()

    def _save_state(self, *_: object) -> None:
        PanelState(
            self.workspace.document.image, self.tabs.tabText(self.tabs.currentIndex()), not self.isHidden()
        ).save()

    def _leave_front(self) -> None:
        self._front.in_front = False
        self._front.leave()

    def _tab_changed(self) -> None:
        self._leave_front()
        self._front = self.tabs.currentWidget()
        self._front.in_front = True
        self._front.enter()

    def _closed(self) -> None:
        """Labelling stops, which frees the worker's memory. A map that is being made is still finished."""
        self.tabs.setCurrentWidget(self.label)
        self.label.source.area.stop_drawing()
        self.label.source.layers.show_image()
        self.session.stop()
        self.label.status.say()
