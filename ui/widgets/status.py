"""The line in which a tab says what has happened."""

from __future__ import annotations

from typing import Callable

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel

from ...common.errors import ClickCoverError
from .basic import show_text


class StatusLine(QLabel):
    """Plain text that takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.hide()

    def say(self, text: str = "") -> None:
        show_text(self, text)

    def attempt(self, action: Callable[[], object]) -> bool:
        """Run an action, and show its error here and not in a dialog. Returns whether it ran without one."""
        try:
            action()
        except (ClickCoverError, OSError) as error:
            self.say(str(error))
            return False
        return True
