"""Where an image's samples are kept, and finding them again. Each image has a file of its own."""

from __future__ import annotations

import glob
import hashlib
import os
import uuid
from pathlib import Path

from qgis.core import QgsDataProvider, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QApplication, QMessageBox

from ...common.folders import data_folder
from ...common.paths import join_layer, split_layer
from ..bridge.crs import reprojected
from ..bridge.tables import Notes, hold, open_table, stop_counting
from .image_identity import ImageIdentity
from .sample_store import SampleStore, create_tables

IMAGE_PROPERTY = "clickcover/image"
SUFFIX = "-samples.gpkg"


def samples_in_project() -> list[QgsVectorLayer]:
    return [
        layer
        for layer in QgsProject.instance().mapLayers().values()
        if layer.customProperty(IMAGE_PROPERTY) and layer.isValid()
    ]


def samples_layer(image: QgsRasterLayer) -> QgsVectorLayer | None:
    return next((layer for layer in samples_in_project() if layer.customProperty(IMAGE_PROPERTY) == image.id()), None)


def path_of(layer: QgsVectorLayer) -> Path:
    return split_layer(layer.source())[0]


def layer_of(path: Path) -> QgsVectorLayer | None:
    """The project's layer that shows a file's geometry."""
    wanted = os.path.realpath(path)
    for layer in QgsProject.instance().mapLayers().values():
        usable = isinstance(layer, QgsVectorLayer) and layer.isValid() and layer.isSpatial()
        if usable and layer.providerType() == "ogr" and os.path.realpath(path_of(layer)) == wanted:
            return layer
    return None


def open_samples(image: QgsRasterLayer, create: bool = True) -> SampleStore | None:
    """The image's samples: those in the project, those of an earlier day on disk, or new ones."""
    identity, layer = ImageIdentity.of(image), samples_layer(image)
    if layer is None:
        path = _find(image, identity) or (_new_path(identity) if create else None)
        if path is None:
            return None
        layer = next((other for other in samples_in_project() if path_of(other) == path), None)
        if layer is None:
            create_tables(path, image.crs())
            layer = open_table(path, "samples", f"{image.name()} samples")
    path = path_of(layer)
    if layer.isValid():
        hold(layer, first=stop_counting)
    create_tables(path, image.crs())
    store = SampleStore(layer, path)
    if identity.is_another(store.notes, path.parent):
        store = _parted(store, _new_path(identity))
    store.notes.set(**identity.record(store.path.parent))
    layer.setCustomProperty(IMAGE_PROPERTY, image.id())
    project = QgsProject.instance()
    if project.mapLayer(layer.id()) is None:
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
    return store


def _parted(shared: SampleStore, path: Path) -> SampleStore:
    """Move a layer on to a copy of its samples, where a project gives two images the same file."""
    layer = shared.layer
    create_tables(path, layer.crs())
    shared.close()
    layer.setDataSource(join_layer(path, "samples"), layer.name(), "ogr", QgsDataProvider.ProviderOptions())
    store = SampleStore(layer, path)
    store.change(shared.samples, shared.classes)
    store.history.clear()
    return store


def _folders(identity: ImageIdentity) -> list[Path]:
    """Beside the saved project, so that they move with it; else beside the image; else in the data folder."""
    home = QgsProject.instance().absolutePath()
    usual = [*([Path(home)] if home else []), identity.path.parent]
    private = data_folder() / "samples" / hashlib.sha256(os.fsencode(identity.path)).hexdigest()[:12]
    return [*(folder for folder in dict.fromkeys(usual) if can_write_in(folder)), private]


def _find(image: QgsRasterLayer, identity: ImageIdentity) -> Path | None:
    pattern = f"*{glob.escape(identity.stem)}*{SUFFIX}"
    files = {path: Notes(path) for folder in _folders(identity) for path in sorted(folder.glob(pattern))}
    own = next((path for path, notes in files.items() if identity.is_recorded(notes, path.parent)), None)
    unclaimed = (
        path for path, notes in files.items() if not notes.get("image") and path.name == identity.stem + SUFFIX
    )
    return own or next((path for path in unclaimed if _was_made_on(path, image, identity)), None)


def _was_made_on(path: Path, image: QgsRasterLayer, identity: ImageIdentity) -> bool:
    """For a file of version 1, which does not name its image. Where it could be another's, the user is asked."""
    project = QgsProject.instance()
    for layer in samples_in_project():
        owner = project.mapLayer(layer.customProperty(IMAGE_PROPERTY))
        if path_of(layer) == path and owner is not None:
            return ImageIdentity.of(owner) == identity
    rasters = [layer for layer in project.mapLayers().values() if isinstance(layer, QgsRasterLayer)]
    namesakes = {other.path for other in map(ImageIdentity.of, rasters) if other.stem == identity.stem}
    if path.parent == identity.path.parent:
        namesakes = {other for other in namesakes if other.parent == path.parent}
    else:
        name = glob.escape(identity.path.name)
        namesakes.update(path.parent.glob(name), identity.path.parent.parent.glob(f"*/{name}"))
    if namesakes <= {identity.path}:
        return True
    samples = open_table(path, "samples")
    points = (reprojected(feature.geometry(), samples.crs(), image.crs()) for feature in samples.getFeatures())
    if not any(point.intersects(image.extent()) for point in points):
        return False
    buttons = QMessageBox.StandardButton
    text = f"Several images have this name. Were the clicks in {path} made on {identity.path}?"
    question = QMessageBox(
        QMessageBox.Icon.Question, "ClickCover", text, buttons.Yes | buttons.No, QApplication.activeWindow()
    )
    question.setTextFormat(Qt.TextFormat.PlainText)
    return bool(question.exec() == buttons.Yes)


def _new_path(identity: ImageIdentity) -> Path:
    """Where the image's name is taken, its folder's tells the flights apart."""
    folder, stem = _folders(identity)[0], identity.stem
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / f"{stem}{SUFFIX}").exists() and folder != identity.path.parent:
        stem = f"{identity.path.parent.name}-{stem}"
    return free_path(folder, stem, SUFFIX)


def can_write_in(folder: Path) -> bool:
    """By trying, since Windows calls every folder writable. There, `tempfile` would go on trying without end."""
    probe = folder / f".clickcover-{uuid.uuid4().hex}"
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def free_path(folder: Path, stem: str, suffix: str) -> Path:
    """A name that harms no earlier file."""
    path, number = folder / f"{stem}{suffix}", 1
    while path.exists():
        number += 1
        path = folder / f"{stem}-{number}{suffix}"
    return path
