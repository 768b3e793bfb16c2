"""Ways in which work could be lost: edits made elsewhere, changes to classes, running jobs, copies and reopening."""

import shutil
import subprocess
from pathlib import Path

import pytest
from qgis import utils
from qgis.core import QgsGeometry, QgsPointXY, QgsProject, QgsVectorLayer
from rig import (  # noqa: F401
    FIELD,
    FOREST,
    WATER,
    choose,
    class_at,
    column,
    job_stopped,
    mapped,
    on_disk,
    patch_at,
    plugin_unloaded,
    started,
    user,
)

from clickcover.tools.rigs.panel_user import User, pause, wait


def _push_a_corner_into_the_neighbour(layer):
    """Move one vertex of the lake, as QGIS's vertex tool does. Returns a place that only the edit makes water."""
    lake = next(row for row in layer.getFeatures() if row.geometry().contains(QgsPointXY(*WATER)))
    inner = QgsGeometry.fromRect(layer.extent().buffered(-12))
    for number, vertex in enumerate(lake.geometry().vertices()):
        shape = lake.geometry()
        shape.moveVertex(vertex.x() - 8, vertex.y(), number)
        gained = shape.difference(lake.geometry()) if shape.isGeosValid() else QgsGeometry()
        if gained.area() > 6 and inner.contains(gained):
            layer.startEditing()
            assert layer.changeGeometry(lake.id(), shape) and layer.commitChanges()
            return tuple(gained.poleOfInaccessibility(0.01)[0].asPoint())
    raise AssertionError("The lake has no corner that can be moved.")


def _validate(user, keys):
    tab = user.show_tab(user.panel.validation)
    tab.count.setValue(len(keys))
    user.press(tab.draw_button)
    wait(lambda: not tab.run.running)
    for key in keys:
        user.key(key)
    return tab


def _assess(user):
    tab = user.show_tab(user.panel.validation)
    user.press(tab.assess_button)
    wait(lambda: not tab.run.running)


def _correct(user, key, place):
    user.show_tab(user.panel.edit)
    user.canvas.zoomToFullExtent()
    user.key(key)
    user.click(place)


def _rename(user, key, name):
    user.show_tab(user.tab)
    user.tab.classes.list.setCurrentItem(user.tab.classes.list.topLevelItem(int(key) - 1))
    choose(user, "Rename", answer=lambda dialog: dialog.setTextValue(name))


@pytest.mark.parametrize("project_open", [True, False])
def test_a_vertex_moved_on_another_day_is_kept_and_carried_into_the_next_map(mapped, tmp_path, project_open):
    user, project, path = mapped, QgsProject.instance(), tmp_path / "work" / "image-map.gpkg"
    project.write(saved := str(tmp_path / "work" / "project.qgz"))
    project.clear()
    if project_open:
        project.read(saved)
    place = _push_a_corner_into_the_neighbour(
        project.mapLayersByName("image-map")[0] if project_open else QgsVectorLayer(str(path))
    )
    if not project_open:
        project.read(saved)
    user.start()
    user.make_map()
    point = QgsPointXY(*place)
    assert "water" in {
        row["class"] for row in QgsVectorLayer(str(path)).getFeatures() if row.geometry().contains(point)
    }
    assert class_at(user, place) == "water" and "image-map.gpkg is kept" in user.tab.result.status.text()
    user.make_map()
    assert class_at(user, place) == "water" and len(list(path.parent.glob("image-map*.gpkg"))) == 2


def test_merged_classes_take_the_answers_and_the_map_along(mapped, tmp_path):
    user, points = mapped, tmp_path / "work" / "image-validation.gpkg"
    _validate(user, "123123")
    strata = column(points, "stratum")
    user.show_tab(user.tab)
    user.key("3")
    choose(user, "Merge Into", "forest")
    assert column(points, "class") == ["forest", "water", "forest"] * 2 and class_at(user, FIELD) == "forest"
    assert column(points, "stratum") == strata  # they hold the weights of the points
    tab = user.show_tab(user.panel.validation)
    assert tab.classes.topLevelItemCount() == 2
    user.show_tab(user.tab)
    user.press(user.tab.history.undo_button)
    assert column(points, "class") == ["forest", "water", "field"] * 2 and class_at(user, FIELD) == "field"


def test_undoing_a_rename_leaves_no_correction_under_a_missing_class(mapped, tmp_path):
    user, samples = mapped, tmp_path / "work" / "image-samples.gpkg"
    _correct(user, "2", FOREST)
    _rename(user, "2", "lake")
    _correct(user, "2", FIELD)
    user.show_tab(user.tab)
    while "lake" in on_disk(samples):
        user.press(user.tab.history.undo_button)
    assert set(column(f"{samples}|layername=corrections", "class")) == {"water"}
    assert class_at(user, FOREST) == "water"


def test_a_class_renamed_during_make_map_is_on_the_map(mapped):
    user = mapped
    _correct(user, "2", FOREST)
    user.show_tab(user.tab)
    with job_stopped(lambda: user.press(user.tab.result.map_button)):
        _rename(user, "2", "lake")
    wait(lambda: not user.tab.result.run.running)
    shown = {category.value() for category in user.map.renderer().categories()}
    assert class_at(user, WATER) == class_at(user, FOREST) == "lake"
    assert user.map.uniqueValues(user.map.fields().indexOf("class")) <= shown == {"forest", "lake", "field"}


def test_an_accuracy_measured_before_a_correction_is_not_shown_as_current(mapped):
    user, tab = mapped, _validate(mapped, "123123")
    with job_stopped(lambda: user.press(tab.assess_button)):
        _correct(user, "2", FOREST)
    wait(lambda: not tab.run.running)
    assert "%" not in user.show_tab(user.panel.deliver).hint.text()
    assert "%" not in user.show_tab(tab).status.text() and "The map has changed" in tab.status.text()
    _assess(user)
    assert "%" in user.show_tab(user.panel.deliver).hint.text()
    _correct(user, "2", FIELD)
    assert "%" not in user.show_tab(user.panel.deliver).hint.text()


def test_after_a_pause_a_copy_of_each_file_is_whole(mapped, tmp_path):
    user, work = mapped, tmp_path / "work"
    _validate(user, "12")
    _correct(user, "2", FOREST)
    pause(1.5)
    files = [work / f"image-{name}.gpkg" for name in ("samples", "map", "validation")]
    subprocess.run(["cp", *files, tmp_path], check=True)  # in this process, it would release SQLite's locks
    assert on_disk(tmp_path / "image-samples.gpkg") == ["field", "forest", "water"]
    assert column(f"{tmp_path}/image-samples.gpkg|layername=corrections", "class") == ["water"]
    assert column(tmp_path / "image-validation.gpkg", "class")[:2] == ["forest", "water"]
    assert "corrected" in column(tmp_path / "image-map.gpkg", "source")


def test_a_project_reopens_as_it_was_left(mapped, tmp_path):
    user, project = mapped, QgsProject.instance()
    _validate(user, "123123")
    _assess(user)
    zones = QgsVectorLayer("Polygon?crs=EPSG:32632&field=owner:string&field=parcel:string", "zones", "memory")
    tab = user.show_tab(user.panel.deliver)
    user.choose_layer(tab.zones, project.addMapLayer(zones))
    tab.zone_field.setField("parcel")
    tab.zone_field.activated.emit(tab.zone_field.currentIndex())
    user.press(tab.title)
    for character in "Lakeside":
        user.key(character)
    project.write(str(tmp_path / "work" / "project.qgz"))
    project.clear()
    with plugin_unloaded():
        assert "clickcover" not in utils.plugins
    utils.iface.addProject(str(tmp_path / "work" / "project.qgz"))
    pause(0.3)
    panel = utils.plugins["clickcover"].panel
    assert panel is not None and panel.isVisible() and panel.tabs.currentWidget() is panel.deliver
    tab = panel.deliver
    assert (tab.title.text(), tab.zones.currentText(), tab.zone_field.currentField()) == ("Lakeside", "zones", "parcel")
    assert "%" in tab.hint.text() and tab.table.topLevelItemCount() == 4
    user = User()
    assert user.tab.classes.list.topLevelItemCount() == 3
    tab = user.show_tab(panel.validation)
    assert tab.report_button.isEnabled() and "%" in tab.status.text()


def test_a_project_with_samples_of_version_2_opens_whole(user, tmp_path):
    work, houses = tmp_path / "work", [(500_024, 5_299_950), (500_036, 5_299_950)]
    shutil.copytree(Path(__file__).parents[2] / "data" / "format-2-project", work, dirs_exist_ok=True)
    utils.iface.addProject(str(work / "project.qgs"))
    wait(lambda: user.document.files, 10)
    document, source = user.document, user.tab.source
    assert document.counts == {"forest": 1, "water": 1, "field": 1} and document.files.squared == document.classes[2:]
    assert (source.object_size.value(), source.bands.text()) == (16, "R,G,B,NIR")
    assert document.accuracy["count"] == user.panel.validation.walk.labelled == 6
    before = column(work / "image-map.gpkg", "area_m2")
    user.make_map()  # It needs no Start.
    assert column(work / "image-map.gpkg", "area_m2") == before and "is kept" in user.tab.result.status.text()
    west, east = (patch_at(user, place) for place in houses)
    assert west["class"] == east["class"] == "water" and west["segment"] != east["segment"]


def test_a_project_that_was_saved_at_a_bad_moment_finds_its_map_points_and_samples(user, tmp_path):
    work, project, tab = tmp_path / "work", QgsProject.instance(), user.panel.validation
    shutil.copytree(Path(__file__).parents[2] / "data" / "format-2-project", work, dirs_exist_ok=True)
    utils.iface.addProject(str(work / "project.qgs"))
    wait(lambda: user.document.files, 10)
    project.removeMapLayer(user.document.points)
    assert user.show_tab(tab).walk.labelled == 6  # The tab brings the points back.
    other = shutil.copy(
        Path(__file__).parents[2] / "data" / "format-2-project" / "image-validation.gpkg", work / "other.gpkg"
    )
    user.choose_layer(tab.layers.points_box, project.addMapLayer(QgsVectorLayer(str(other), "other")))
    user.press(tab.label_button)
    assert not project.layerTreeRoot().findLayer(user.document.files.samples.layer).isVisible()
    project.write(str(work / "project.qgs"))  # in the middle of labelling, and before the next map
    user.press(user.show_tab(user.tab).result.map_button)
    user.show_tab(user.panel.edit)
    wait(lambda: not user.tab.result.run.running)
    assert user.canvas.mapTool() is not None and any(button.isChecked() for button in user.panel.edit.modes.values())
    project.clear()
    utils.iface.addProject(str(work / "project.qgs"))
    wait(lambda: user.document.files, 10)
    pause(0.1)
    assert user.map.name() == "image-map-2" and user.document.points.name() == "other"
    shown = {node.name() for node in project.layerTreeRoot().findLayers() if node.isVisible()}
    assert "image samples" in shown and "image-map" not in shown
