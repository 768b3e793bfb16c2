"""The choices for a published network, folded away: effort, backbone and ImageNet weights, with the time they take."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout

from ..document.settings import Settings
from ..document.workspace import Workspace
from ..session.session import Session
from ..widgets.basic import let_shrink, show_text, text_label

_NETWORKS = ("osa-cnn", "bobic", "iocnn", "mcnn", "emmcnn")
_PAPER_BODIES = {"osa-cnn": "GoogLeNet", "iocnn": "ResNet-50"}
_EFFORTS = {"quick": "Quick", "published": "As published"}
_USUAL_BACKBONES = {"quick": "encoder", "published": "paper"}


def method_parameters(settings: Settings) -> dict[str, Any]:
    """The method and its options, for the algorithms `train` and `map`."""
    if settings.method not in _NETWORKS:
        return {"METHOD": settings.method}
    backbone = settings.backbone if settings.method in _PAPER_BODIES else "encoder"
    download = backbone == "paper" and settings.download_weights
    return {"METHOD": settings.method, "EFFORT": settings.effort, "BACKBONE": backbone, "DOWNLOAD_WEIGHTS": download}


class MethodOptions(QgsCollapsibleGroupBoxBasic):
    """A folded box, which is hidden for the methods that have no such choices."""

    def __init__(self, workspace: Workspace, session: Session) -> None:
        super().__init__()
        self._workspace, self._session = workspace, session
        self._timed: object = None
        self.effort, self.backbone = QComboBox(), QComboBox()
        for value, title in _EFFORTS.items():
            self.effort.addItem(title, value)
        self.backbone.addItem("Built-in encoder", "encoder")
        self.backbone.addItem("", "paper")
        let_shrink(self.effort, self.backbone)
        self.download = QCheckBox("Download ImageNet weights")
        self.download.setToolTip("They are downloaded once: 52 MB for GoogLeNet, 102 MB for ResNet-50")
        self.caution = text_label("The paper starts from these weights. Without them, expect a poorer map.")
        self.time = text_label()
        self._form = QFormLayout(self)
        self._form.addRow("Effort", self.effort)
        self._form.addRow("Backbone", self.backbone)
        for widget in (self.download, self.caution, self.time):
            self._form.addRow(widget)
        self.setCollapsed(True)
        self.effort.currentIndexChanged.connect(self._effort_chosen)
        self.backbone.currentIndexChanged.connect(
            lambda _: workspace.change_settings(backbone=self.backbone.currentData())
        )
        self.download.toggled.connect(lambda ticked: workspace.change_settings(download_weights=ticked))
        for signal in (self.collapsedStateChanged, workspace.changed, session.objects_changed):
            signal.connect(self._refresh)
        self._refresh()

    def _effort_chosen(self) -> None:
        if (effort := self.effort.currentData()) != self._workspace.document.settings.effort:
            self._workspace.change_settings(effort=effort, backbone=_USUAL_BACKBONES[effort])

    def _refresh(self, *_: object) -> None:
        settings = self._workspace.document.settings
        for box, value in ((self.effort, settings.effort), (self.backbone, settings.backbone)):
            box.setCurrentIndex(max(box.findData(value), 0))
        self.download.setChecked(settings.download_weights)
        self.setVisible(settings.method in _NETWORKS)
        if settings.method not in _NETWORKS:
            return
        body, backbone = _PAPER_BODIES.get(settings.method, ""), method_parameters(settings)["BACKBONE"]
        self.setTitle(f"Effort: {self.effort.currentText().lower()}" + (f", {body}" if backbone == "paper" else ""))
        self.backbone.setItemText(1, body)
        if self.isCollapsed():
            return
        for widget in (self.backbone, self._form.labelForField(self.backbone)):
            widget.setVisible(bool(body))
        self.download.setVisible(backbone == "paper")
        self.caution.setVisible(backbone == "paper" and not settings.download_weights)
        self._ask_time({"method": settings.method, "effort": settings.effort, "backbone": backbone})

    def _ask_time(self, choices: dict[str, str]) -> None:
        session, wanted = self._session, (choices, self._session.objects)
        if wanted == self._timed:
            return
        self._timed = wanted
        show_text(self.time, "" if session.objects is None else "Timing this computer...")

        def timed(answer: dict[str, Any]) -> None:
            if wanted == self._timed:
                show_text(self.time, f"Training takes {answer['training']} and mapping {answer['mapping']} here.")
                self.time.setToolTip(answer["device"])

        if session.objects is not None:
            session.worker.ask("pace", lambda: {"setup": session.setup, **choices}, timed)
