"""Processing's own dialogs, and the set-up dialog."""

import base64
import os
import socket

import processing
import pytest
from process_table import children
from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsNetworkAccessManager,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QTextDocument
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QTextBrowser
from rig import SCENE, user  # noqa: F401

from clickcover.common import errors
from clickcover.common.folders import ROOT
from clickcover.runtime.commands.options import Kind
from clickcover.runtime.commands.table import COMMANDS
from clickcover.runtime.environment import locations, pip_settings
from clickcover.tools.rigs.panel_user import pause, wait
from clickcover.ui.bridge import settings
from clickcover.ui.widgets.setup_dialog import SetupDialog


def _batch_dialog(name):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    return BatchAlgorithmDialog(
        QgsApplication.processingRegistry().createAlgorithmById(f"clickcover:{name}"), utils.iface.mainWindow()
    )


def _designer(name):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    model = QgsProcessingModelAlgorithm()
    dialog = ModelerParametersDialog(
        QgsApplication.processingRegistry().createAlgorithmById(f"clickcover:{name}"), model
    )
    dialog.kept = model
    return dialog


def _layers(user):
    """A layer of each kind, with the image active: it was then that two dialogs took QGIS down."""
    vectors = [
        QgsVectorLayer(str(SCENE / "clicks.gpkg"), "points"),
        QgsVectorLayer("Polygon?crs=EPSG:32632&field=kind:string", "polygons", "memory"),
        QgsVectorLayer("LineString?crs=EPSG:4326", "lines", "memory"),
        QgsVectorLayer("None?field=x:double&field=y:double&field=name:string", "table", "memory"),
    ]
    QgsProject.instance().addMapLayers([*vectors, QgsRasterLayer(str(SCENE / "truth.tif"), "truth")])
    utils.iface.setActiveLayer(user.open_image(SCENE / "image.tif"))
    return {layer.name(): layer for layer in QgsProject.instance().mapLayers().values()}


def _choose_every_layer(dialog, layers):
    """Returns the names that each box of layers offers."""
    offered = []
    boxes = [box for box in dialog.findChildren(QComboBox) if box.inherits("QgsMapLayerComboBox")]
    for box in (sip.cast(box, QgsMapLayerComboBox) for box in boxes):
        for index in range(box.count()):
            box.setCurrentIndex(index)
        offered.append({box.layer(index).name() for index in range(box.count()) if box.layer(index)})
    assert all(names <= set(layers) for names in offered)
    return offered


def test_every_dialog_opens_and_takes_every_layer_in_every_box(user):
    layers = _layers(user)
    expected = {
        Kind.IMAGE: {"image", "truth"},
        Kind.RASTER: {"image", "truth"},
        Kind.LAYER: {"points", "polygons", "lines", "table"},
        Kind.POLYGONS: {"polygons"},
        Kind.LAYER_OR_RASTER: set(layers),
    }
    names = [
        algorithm.name() for algorithm in QgsApplication.processingRegistry().providerById("clickcover").algorithms()
    ]
    assert set(names) > set(COMMANDS)
    for name in names:
        options = [o for o in COMMANDS[name].options if o.only != "outside"] if name in COMMANDS else []
        single, batch, designer = (
            processing.createAlgorithmDialog(f"clickcover:{name}"),
            _batch_dialog(name),
            _designer(name),
        )
        for dialog in (single, batch, designer):
            offered = _choose_every_layer(dialog, layers)
            for option in options:
                assert option.kind not in expected or expected[option.kind] in offered, (name, dialog, option.name)
        assert batch.mainWidget().batchRowCount() == 1
        sources = designer.createAlgorithm().parameterSources()
        choices = {option.parameter: option.default for option in options if option.choices}
        assert {key: sources[key][0].staticValue() for key in choices} == choices
        for dialog in (single, batch, designer):
            dialog.deleteLater()
        pause(0.01)


def test_the_field_box_follows_a_layer_that_may_be_a_raster(user):
    layers = _layers(user)
    dialog = processing.createAlgorithmDialog("clickcover:assess", {"REFERENCE": layers["points"], "FIELD": "class"})
    wrappers = dialog.mainWidget().wrappers
    box, context = wrappers["FIELD"].wrappedWidget(), processing.tools.dataobjects.createContext()
    assert wrappers["FIELD"].parameterValue() == "class" and box.findText("class") > 0
    for name, fields in (("polygons", ["", "kind"]), ("truth", [""])):
        wrappers["REFERENCE"].setParameterValue(layers[name].id(), context)
        assert [box.itemText(index) for index in range(box.count())] == fields
        assert not wrappers["FIELD"].parameterValue()
    box.setCurrentText("code")
    assert dialog.createProcessingParameters()["FIELD"] == "code"
    dialog.deleteLater()


def test_a_saved_model_keeps_its_fields_in_the_designer(user):
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "resources" / "models" / "map_and_assess.model3"))
    (child,) = [step for step in model.childAlgorithms().values() if step.algorithmId() == "clickcover:assess"]
    model.childAlgorithm(child.childId()).addParameterSources("MAP_FIELD", [Source.fromStaticValue("kind")])
    dialog = ModelerParametersDialog(child.algorithm(), model, child.childId())
    sources = dialog.createAlgorithm().parameterSources()
    assert (sources["FIELD"][0].parameterName(), sources["MAP_FIELD"][0].staticValue()) == ("FIELD", "kind")
    dialog.deleteLater()


def test_the_help_can_be_read_in_a_dark_theme(user):
    dialog = processing.createAlgorithmDialog("clickcover:map")
    dialog.show()
    pause(0.1)
    page = dialog.findChild(QTextBrowser, "textShortHelp")
    page.setStyleSheet("background: #222; color: #eee")
    picture = page.viewport().grab().toImage()
    for text in ("Samples", "Segments"):
        cursor = page.document().find(text, 0, QTextDocument.FindFlag.FindCaseSensitively)
        end = page.cursorRect(cursor)
        shades = [picture.pixelColor(end.x() - x, end.y() + y).lightness() for x in range(30) for y in range(12)]
        assert max(shades) - min(shades) > 110 and min(shades) == 0x22
    dialog.close()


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
    proxy = socket.create_server(("127.0.0.1", 0))  # it listens, and never answers
    port = proxy.getsockname()[1]
    monkeypatch.setattr(pip_settings, "read", lambda: {"index-url": f"http://127.0.0.1:{port}/simple"})
    login = {"User": "zoë", "Password": "a@b/c"}
    for key, value in {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1", "Port": port, **login}.items():
        QgsSettings().setValue(f"proxy/proxy{key}", value)
    user.open_image(tmp_path / "work" / "image.tif")
    said = []

    def work_the_dialog():
        dialog = QApplication.activeModalWidget()
        try:
            assert isinstance(dialog, SetupDialog) and dialog.cpu.isChecked() != dialog.cuda.isEnabled()
            user.press(dialog.start_button)
            wait(lambda: dialog.status.text().startswith("Downloading, 0 of "))
            proxy.settimeout(20)
            with proxy.accept()[0] as connection:
                assert b"Proxy-Authorization: Basic " + base64.b64encode("zoë:a@b/c".encode()) in connection.recv(4096)
            user.press(dialog.close_button)
            wait(dialog.start_button.isEnabled)
            said.append((dialog.status.text(), children(), locations.current()))
            user.press(dialog.copy_button)
            assert f"proxy http://127.0.0.1:{port};" in QApplication.clipboard().text()
            assert "Error: The set-up was cancelled" in QApplication.clipboard().text()
            dialog.python.setFilePath(python)
            user.press(dialog.start_button)
            wait(lambda: dialog.succeeded, 200)
            said.append(dialog.status.text())
        finally:
            dialog.reject()
            dialog.done(0)

    QTimer.singleShot(500, work_the_dialog)
    user.start()
    settings.choose_python(None)
    proxy.close()
    QgsSettings().remove("proxy")
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
    assert (
        said[0] == ("The set-up was cancelled. Run it again to finish it.", [], None) and "ready. Device: " in said[1]
    )
