"""Processing's own dialogs, and the set-up dialog."""

import os
from pathlib import Path

import processing
import pytest
from process_table import children
from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication
from rig import SCENE, user  # noqa: F401

from clickcover.common import errors
from clickcover.runtime.commands.table import COMMANDS
from clickcover.runtime.environment import locations
from clickcover.tools.panel_user import wait
from clickcover.ui import settings
from clickcover.ui.setup_dialog import SetupDialog


def _batch_dialog(name):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    return BatchAlgorithmDialog(
        QgsApplication.processingRegistry().createAlgorithmById(f"clickcover:{name}"), utils.iface.mainWindow()
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_every_algorithm_opens_in_the_batch_dialog_and_the_model_designer(user, name):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
    from qgis.core import QgsProcessingModelAlgorithm

    batch, model = _batch_dialog(name), QgsProcessingModelAlgorithm()
    assert batch.mainWidget().batchRowCount() == 1
    designer = ModelerParametersDialog(batch.algorithm(), model)
    child = designer.createAlgorithm()
    choices = {option.parameter: option.default for option in COMMANDS[name].options if option.choices}
    assert {key: child.parameterSources()[key][0].staticValue() for key in choices} == choices
    for dialog in (batch, designer):
        dialog.deleteLater()


def test_the_map_dialog_runs_with_its_defaults(user):
    image = user.open_image(SCENE / "image.tif")
    clicks = QgsProject.instance().addMapLayer(QgsVectorLayer(str(SCENE / "clicks.gpkg"), "clicks"))
    dialog = processing.createAlgorithmDialog("clickcover:map", {"INPUT": image, "SAMPLES": clicks})
    dialog.show()
    dialog.runButton().click()
    wait(lambda: QgsProject.instance().mapLayersByName("Map"))
    assert (
        len(QgsProject.instance().mapLayersByName("Map")[0].renderer().categories()) == 6
        and len(QgsProject.instance().mapLayers()) == 3
    )
    dialog.close()


def test_a_real_batch(user, tmp_path):
    dialog = _batch_dialog("segment")
    panel = dialog.mainWidget()
    panel.addRow()
    for row, (segmenter, size) in enumerate((("hbc", 12), ("slico", 24))):
        for name, value in (("INPUT", str(SCENE / "image.tif")), ("SEGMENTER", segmenter), ("OBJECT_SIZE", size)):
            panel.wrappers[row][panel.parameter_to_column[name]].setParameterValue(
                value, processing.tools.dataobjects.createContext()
            )
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"]).setValue(
            str(tmp_path / f"{segmenter}.gpkg")
        )
    dialog.show()
    dialog.runButton().click()
    wait(lambda: (tmp_path / "slico.gpkg").exists() and dialog.runButton().isEnabled())
    counts = [QgsVectorLayer(str(tmp_path / f"{segmenter}.gpkg")).featureCount() for segmenter in ("hbc", "slico")]
    assert counts == pytest.approx([(384 / 12) ** 2, (384 / 24) ** 2], rel=0.25)
    dialog.close()


def test_start_offers_the_set_up_which_can_be_cancelled_and_run_again(user, tmp_path, monkeypatch):
    python = os.environ[errors.PYTHON_VARIABLE]
    monkeypatch.delenv(errors.PYTHON_VARIABLE)
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    user.open_image(tmp_path / "work" / "image.tif")
    said = []

    def work_the_dialog():
        dialog = QApplication.activeModalWidget()
        try:
            assert isinstance(dialog, SetupDialog) and dialog.cpu.isChecked() != dialog.cuda.isEnabled()
            user.press(dialog.start_button)
            wait(lambda: Path(locations.environment_folder()).exists())
            user.press(dialog.close_button)
            wait(dialog.start_button.isEnabled)
            said.append((dialog.status.text(), children(), locations.installed_build()))
            dialog.python.setFilePath(python)
            user.press(dialog.start_button)
            wait(lambda: dialog.succeeded, 200)
            said.append(dialog.status.text())
        finally:
            dialog.reject()

    QTimer.singleShot(500, work_the_dialog)
    user.start()
    settings.choose_python(None)
    assert (
        said[0] == ("The set-up was cancelled. Run it again to finish it.", [], None) and "ready. Device: " in said[1]
    )
