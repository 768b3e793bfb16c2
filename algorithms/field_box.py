"""A widget to choose a field of a layer that may be a raster. QGIS's own crashes then (3.22 to 3.44 at least)."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsGui
from qgis.PyQt.QtWidgets import QComboBox


class _Wrapper(QgsAbstractProcessingParameterWidgetWrapper):
    """Lists the parent's fields. A name can also be typed."""

    def createWidget(self) -> QComboBox:
        box = QComboBox()
        box.setEditable(True)
        box.setToolTip(self.parameterDefinition().toolTip())
        box.currentTextChanged.connect(self._changed)
        return box

    @property
    def _box(self) -> Any:
        # QGIS creates a new Python wrapper for the widget, so the one from `createWidget` is no longer valid.
        return self.wrappedWidget()

    def postInitialize(self, wrappers: list[QgsAbstractProcessingParameterWidgetWrapper]) -> None:
        super().postInitialize(wrappers)
        for wrapper in wrappers:
            if wrapper.parameterDefinition().name() == self.parameterDefinition().metadata()["layer"]:
                self._list_fields(wrapper)
                wrapper.widgetValueHasChanged.connect(self._list_fields)

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        self._box.setCurrentText(value if isinstance(value, str) else "")

    def widgetValue(self) -> str | None:
        return str(self._box.currentText()) or None

    def _changed(self) -> None:
        self.widgetValueHasChanged.emit(self)

    def _list_fields(self, parent: QgsAbstractProcessingParameterWidgetWrapper) -> None:
        context, layer, chosen = QgsProcessingContext(), parent.parameterValue(), self._box.currentText()
        context.setProject(QgsProject.instance())
        if isinstance(layer, str):
            layer = QgsProcessingUtils.mapLayerFromString(layer, context)
        names = layer.fields().names() if isinstance(layer, QgsVectorLayer) else []
        outdated = self._box.findText(chosen) > 0 and chosen not in names
        self._box.clear()
        self._box.addItems(["", *names])
        self._box.setCurrentText("" if outdated else chosen)


class FieldBox:
    """A factory for the widget wrapper. Processing calls the class that a parameter's metadata names."""

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, column: int = 0) -> Any:
        if hasattr(dialog, "childId"):  # the model designer, where QGIS's own box is a line of text
            registry = QgsGui.processingGuiRegistry()
            wrapper = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
        else:
            wrapper = _Wrapper(parameter)
        wrapper.setDialog(dialog)
        return wrapper
