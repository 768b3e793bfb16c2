"""Where an image's samples are kept, and finding them again. Each image has a file of its own."""

from __future__ import annotations

import glob
import hashlib
import os
from pathlib import Path
from typing import Callable

from qgis.core import QgsDataProvider, QgsProject, QgsRasterLayer, QgsVectorLayer

from ...common.folders import data_folder
from ...common.paths import join_layer
from ..bridge.crs import reprojected
from ..bridge.files import can_write_in, free_path
from ..bridge.panel_state import IMAGE_PROPERTY, samples_in_project
from ..bridge.project import path_of
from ..bridge.tables import Notes, drop_row_counters, hold, open_table
from .image_identity import ImageIdentity
from .samples_file import SamplesFile, create_tables

SUFFIX = "-samples.gpkg"
Ask = Callable[[str], bool]  # puts a question to the user, who answers yes or no


def samples_layer(image: QgsRasterLayer) -> QgsVectorLayer | None:
    return next((layer for layer in samples_in_project() if layer.customProperty(IMAGE_PROPERTY) == image.id()), None)


def open_samples(image: QgsRasterLayer, ask: Ask, *, create: bool) -> SamplesFile | None:
    """The image's samples: those in the project, those of an earlier day on disk, or new ones."""
    identity, layer = ImageIdentity.of(image), samples_layer(image)
    if layer is None:
        path = _find(image, identity, ask) or (_new_path(identity) if create else None)
        if path is None:
            return None
        layer = next((other for other in samples_in_project() if path_of(other) == path), None)
        if layer is None:
            create_tables(path, image.crs())
            layer = open_table(path, "samples", f"{image.name()} samples")
    path = path_of(layer)
    if layer.isValid():
        hold(layer, first=drop_row_counters)
    create_tables(path, image.crs())
    file = SamplesFile(layer, path)
    if identity.is_another(file.notes, path.parent):
        file = _copied(file, _new_path(identity))
    file.notes.set(**identity.record(file.path.parent))
    if layer.customProperty(IMAGE_PROPERTY) != image.id():
        layer.setCustomProperty(IMAGE_PROPERTY, image.id())
    project = QgsProject.instance()
    if project.mapLayer(layer.id()) is None:
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
    return file


def _copied(shared: SamplesFile, path: Path) -> SamplesFile:
    """Give a layer a new file with a copy of its samples. This is for a project in which two images share one file."""
    layer = shared.layer
    create_tables(path, layer.crs())
    layer.setDataSource(join_layer(path, "samples"), layer.name(), "ogr", QgsDataProvider.ProviderOptions())
    file = SamplesFile(layer, path)
    file.write(shared.samples, shared.classes)
    return file


def _folders(identity: ImageIdentity) -> list[Path]:
    """The folders for samples, best first: the saved project's, so that they move with it, the image's, and ours."""
    home = QgsProject.instance().absolutePath()
    usual = [*([Path(home)] if home else []), identity.path.parent]
    private = data_folder() / "samples" / hashlib.sha256(os.fsencode(identity.path)).hexdigest()[:12]
    return [*(folder for folder in dict.fromkeys(usual) if can_write_in(folder)), private]


def _find(image: QgsRasterLayer, identity: ImageIdentity, ask: Ask) -> Path | None:
    pattern = f"*{glob.escape(identity.stem)}*{SUFFIX}"
    # A backup in the same folder names the same image. The file with the usual name comes before it.
    files = {
        path: Notes(path)
        for folder in _folders(identity)
        for path in sorted(folder.glob(pattern), key=lambda path: (len(path.name), path.name))
    }
    recorded = next((path for path, notes in files.items() if identity.is_recorded(notes, path.parent)), None)
    unclaimed = (
        path for path, notes in files.items() if not notes.get("image") and path.name == identity.stem + SUFFIX
    )
    return recorded or next((path for path in unclaimed if _was_made_on(path, image, identity, ask)), None)


def _was_made_on(path: Path, image: QgsRasterLayer, identity: ImageIdentity, ask: Ask) -> bool:
    """Whether a file of version 1, which does not name its image, belongs to this one. In doubt, the user is asked."""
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
    return ask(f"Several images have this name. Were the clicks in {path} made on {identity.path}?")


def _new_path(identity: ImageIdentity) -> Path:
    """If another image has this name, the name of the image's folder is put in front."""
    folder, stem = _folders(identity)[0], identity.stem
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / f"{stem}{SUFFIX}").exists() and folder != identity.path.parent:
        stem = f"{identity.path.parent.name}-{stem}"
    return free_path(folder, stem, SUFFIX)
