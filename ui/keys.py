"""The panel's keys, taken before QGIS's own shortcuts while the canvas or the panel has the focus."""

from __future__ import annotations

from typing import Callable, Optional

from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence

Actions = Callable[[str], Optional[Callable[[], object]]]


def key_name(event: QKeyEvent) -> str:
    """'undo', 'redo', 'escape', or the character typed. Digits need Shift on some keyboards, so the text decides."""
    control = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
    if event.matches(QKeySequence.StandardKey.Redo) or (control and event.key() == Qt.Key.Key_Y):
        return "redo"
    if event.matches(QKeySequence.StandardKey.Undo):
        return "undo"
    if control or event.modifiers() & Qt.KeyboardModifier.AltModifier:
        return ""
    return "escape" if event.key() == Qt.Key.Key_Escape else str(event.text()).lower()


class KeyFilter(QObject):
    """`actions` gives what a key does at present, or None to leave it to QGIS."""

    def __init__(self, actions: Actions, parent: QObject) -> None:
        super().__init__(parent)
        self._actions = actions

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return False
        action = self._actions(key_name(event))
        if action is None:
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            action()
        return True
