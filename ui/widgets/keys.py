"""The panel's keys, taken before QGIS's own shortcuts while the canvas or the panel has the focus."""

from __future__ import annotations

from typing import Callable

from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QEvent, QObject, QPoint, Qt
from qgis.PyQt.QtGui import QCursor, QKeyEvent, QKeySequence
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QWidget

from .tab import Tab

CLASS_KEYS = tuple("123456789")
_TEXT_BOXES = ("QLineEdit", "QAbstractSpinBox", "QTextEdit", "QPlainTextEdit", "QsciScintilla")
_NUDGE_PIXELS = 12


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


def class_index(key: str) -> int | None:
    return CLASS_KEYS.index(key) if key in CLASS_KEYS else None


class KeyFilter(QObject):
    """Sends keys to the tab in front. While the pointer is over the map, no list or box of the panel gets them.

    A text box is the exception, because people push the mouse aside before they type. It gets every key, except a
    class's key after the pointer has moved over the map.
    """

    def __init__(self, canvas: QgsMapCanvas, panel: QWidget, front_tab: Callable[[], Tab]) -> None:
        super().__init__(panel)
        self._canvas, self._viewport, self._front_tab = canvas, canvas.viewport(), front_tab
        self._typed_at, self._on_map = QPoint(), False
        focusable = [child for child in panel.findChildren(QWidget) if child.focusPolicy() != Qt.FocusPolicy.NoFocus]
        for widget in (canvas, self._viewport, panel, *focusable):
            widget.installEventFilter(self)

    def remove(self) -> None:
        for widget in (self._canvas, self._viewport):
            widget.removeEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return self._key(event)
        if watched is self._viewport and kind == QEvent.Type.MouseMove:
            self._pointer_moved(QCursor.pos())
        elif watched is self._viewport and kind == QEvent.Type.Leave:
            self._on_map = False
        return False

    def _pointer_moved(self, place: QPoint) -> None:
        self._on_map = (place - self._typed_at).manhattanLength() > _NUDGE_PIXELS
        focus = QApplication.focusWidget()
        elsewhere = focus not in (None, self._canvas) and focus.window() is self._canvas.window()
        if elsewhere and not _takes_text(focus) and self._front_tab().key_action(CLASS_KEYS[0]):
            self._canvas.setFocus()

    def _key(self, event: QKeyEvent) -> bool:
        tab, name, pressed = self._front_tab(), key_name(event), event.type() == QEvent.Type.KeyPress
        action, typing = tab.key_action(name), _takes_text(QApplication.focusWidget())
        if typing and not (action and self._on_map and name in CLASS_KEYS):
            if pressed:
                self._typed_at, self._on_map = QCursor.pos(), False
            return False
        if action is None or QApplication.activePopupWidget() or QApplication.activeModalWidget():
            return False
        event.accept()
        if pressed and typing:
            tab.finish_typing()
            self._canvas.setFocus()
        if pressed:
            action()
        return True


def _takes_text(widget: QWidget | None) -> bool:
    if isinstance(widget, QComboBox):
        return bool(widget.isEditable())
    return widget is not None and any(map(widget.inherits, _TEXT_BOXES))
