"""What the panel asks of each of its tabs."""

from __future__ import annotations

from typing import Callable

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget


class Tab(QWidget):
    """One page of the panel. Widgets in `body` scroll on a small screen, and those in `foot` stay in view."""

    def __init__(self) -> None:
        super().__init__()
        self.in_front = False
        content, self.scroll_area = QWidget(), QScrollArea()
        self.body, self.foot = QVBoxLayout(content), QVBoxLayout()
        self.body.setContentsMargins(6, 6, 6, 0)
        self.foot.setContentsMargins(6, 0, 6, 6)
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # Or a click on a button would take the keys.
        self.scroll_area.setWidget(content)
        self.setMinimumWidth(300)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroll_area, 1)
        layout.addLayout(self.foot)

    def enter(self) -> None:
        """The tab has come to the front."""

    def leave(self) -> None:
        """Another tab has come to the front. Give back the map tool, and take marks off the canvas."""

    def key_action(self, key: str) -> Callable[[], object] | None:
        """What a key, as `keys.key_name` calls it, does at present. None leaves it to QGIS."""
        return None

    def finish_typing(self) -> None:
        """The user has gone from a text box to the map, and pressed a class's key."""

    def shut_down(self) -> None:
        """The plugin is being unloaded."""
