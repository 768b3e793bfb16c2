"""OSA-CNN in the panel."""

from qgis.core import QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QPoint
from rig import FOREST, load_clicks, user  # noqa: F401

from clickcover.tools.rigs.panel_user import wait
from clickcover.ui.label.method_options import method_parameters


def test_osa_cnn_shows_its_patches_and_its_time(user, tmp_path):
    user.open_image(tmp_path / "work" / "image.tif")
    user.start()
    load_clicks(user, tmp_path)
    result, preview = user.tab.result, user.tab.axis
    options = result.options
    user.hover(FOREST)
    user.settle()
    assert not options.isVisible() and not preview.patches.numberOfVertices()

    result.method.setCurrentText("osa-cnn")
    user.hover(FOREST)
    wait(preview.patches.numberOfVertices)
    (shape,) = user.session.shapes(QgsGeometry.fromPointXY(QgsPointXY(*FOREST)), False)
    squares = preview.patches.asGeometry().asGeometryCollection()
    assert all(shape.contains(square.centroid()) for square in squares) and shape.contains(preview.axis.asGeometry())

    assert options.isVisible() and options.isCollapsed()
    options.setCollapsed(False)
    wait(lambda: "Training takes about" in options.time.text())
    quick = options.time.text()
    assert not options.download.isVisible()
    options.effort.setCurrentIndex(1)
    assert method_parameters(user.document.settings) == {
        "METHOD": "osa-cnn",
        "EFFORT": "published",
        "BACKBONE": "paper",
        "DOWNLOAD_WEIGHTS": True,
    }
    user.press(options.download, options.download.rect().topLeft() + QPoint(8, 8))
    assert options.caution.isVisible() and not method_parameters(user.document.settings)["DOWNLOAD_WEIGHTS"]
    wait(lambda: "Training takes about" in options.time.text())
    assert options.time.text() != quick and "GoogLeNet" in options.title()

    options.effort.setCurrentIndex(0)
    assert user.make_map().featureCount() > 5
    user.panel.tabs.setCurrentWidget(user.panel.edit)
    assert not preview.patches.numberOfVertices()
