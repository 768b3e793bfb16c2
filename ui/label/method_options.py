"""The choices for a published network, folded away: effort, backbone and ImageNet weights, with the time they take."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout

from ..session.labelling import Labelling
from ..widgets.basic import let_shrink, show_text, text_label

_NETWORKS = ("osa-cnn", "bobic", "iocnn", "mcnn", "emmcnn")
_PAPER_BODIES = {"osa-cnn": "GoogLeNet", "iocnn": "ResNet-50"}
_EFFORTS = {"quick": "Quick", "published": "As published"}


class MethodOptions(QgsCollapsibleGroupBoxBasic):
    """Hidden for the methods that have no such choices."""

    def __init__(self, method: QComboBox, labelling: Labelling) -> None:
        super().__init__()
        self._method, self._labelling = method, labelling
        self._timed: object = None
        self.effort, self.backbone = QComboBox(), QComboBox()
        for value, title in _EFFORTS.items():
            self.effort.addItem(title, value)
        self.backbone.addItem("Built-in encoder", "encoder")
        self.backbone.addItem("", "paper")
        let_shrink(self.effort, self.backbone)
        self.download = QCheckBox("Download ImageNet weights")
        self.download.setToolTip("Once, from download.pytorch.org: 50 MB for GoogLeNet, 100 MB for ResNet-50")
        self.download.setChecked(True)
        self.caution = text_label("The paper starts from these weights. Without them, expect a poorer map.")
        self.time = text_label()
        self._form = QFormLayout(self)
        self._form.addRow("Effort", self.effort)
        self._form.addRow("Backbone", self.backbone)
        for widget in (self.download, self.caution, self.time):
            self._form.addRow(widget)
        self.setCollapsed(True)
        self.effort.currentIndexChanged.connect(self.backbone.setCurrentIndex)  # each effort's usual backbone
        for box in (method, self.effort, self.backbone):
            box.currentIndexChanged.connect(self._refresh)
        for signal in (self.download.toggled, self.collapsedStateChanged, labelling.changed):
            signal.connect(self._refresh)
        self._refresh()

    def parameters(self) -> dict[str, Any]:
        """For the algorithms `train` and `map`."""
        method = self._method.currentText()
        if method not in _NETWORKS:
            return {}
        backbone = self.backbone.currentData() if method in _PAPER_BODIES else "encoder"
        download = backbone == "paper" and self.download.isChecked()
        return {"EFFORT": self.effort.currentData(), "BACKBONE": backbone, "DOWNLOAD_WEIGHTS": download}

    def _refresh(self, *_: object) -> None:
        method, chosen = self._method.currentText(), self.parameters()
        self.setVisible(bool(chosen))
        if not chosen:
            return
        body, is_paper = _PAPER_BODIES.get(method, ""), chosen["BACKBONE"] == "paper"
        self.setTitle(f"Effort: {self.effort.currentText().lower()}" + (f", {body}" if is_paper else ""))
        self.backbone.setItemText(1, body)
        if self.isCollapsed():
            return
        for widget in (self.backbone, self._form.labelForField(self.backbone)):
            widget.setVisible(bool(body))
        self.download.setVisible(is_paper)
        self.caution.setVisible(is_paper and not self.download.isChecked())
        self._ask_time({"method": method, "effort": chosen["EFFORT"], "backbone": chosen["BACKBONE"]})

    def _ask_time(self, choices: dict[str, str]) -> None:
        labelling, wanted = self._labelling, (choices, self._labelling.objects)
        if wanted == self._timed:
            return
        self._timed = wanted
        show_text(self.time, "" if labelling.objects is None else "Timing this computer...")

        def timed(answer: dict[str, Any]) -> None:
            if wanted == self._timed:
                show_text(self.time, f"Training takes {answer['training']} and mapping {answer['mapping']} here.")
                self.time.setToolTip(answer["device"])

        if labelling.objects is not None:
            labelling.worker.ask("pace", lambda: {"setup": labelling.setup, **choices}, timed)
