"""Where an image's samples are kept, and finding them again."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

from ..common.folders import data_folder
from ..common.paths import split_layer
from .sample_store import SampleStore, create_tables, open_table

IMAGE_PROPERTY = "clickcover/image"


def samples_in_project() -> list[QgsVectorLayer]:
    return [
        layer
        for layer in QgsProject.instance().mapLayers().values()
        if layer.customProperty(IMAGE_PROPERTY) and layer.isValid()
    ]


def open_samples(image: QgsRasterLayer) -> SampleStore:
    """The image's samples: those in the project, those of an earlier day on disk, or new ones."""
    project = QgsProject.instance()
    for layer in samples_in_project():
        if layer.customProperty(IMAGE_PROPERTY) == image.id():
            path = split_layer(layer.source())[0]
            create_tables(path, image.crs())
            return SampleStore(layer, path)
    path = _sample_path(Path(image.source()))
    path.parent.mkdir(parents=True, exist_ok=True)
    create_tables(path, image.crs())
    store = SampleStore(open_table(path, "samples", f"{image.name()} samples"), path)
    store.layer.setCustomProperty(IMAGE_PROPERTY, image.id())
    project.addMapLayer(store.layer, False)
    project.layerTreeRoot().insertLayer(0, store.layer)
    return store


def _sample_path(image: Path) -> Path:
    """Beside the saved project, so that they move with it; else beside the image; else in the data folder."""
    private = data_folder() / "samples" / hashlib.sha256(os.fsencode(image)).hexdigest()[:12]
    home = QgsProject.instance().absolutePath()
    paths = [
        folder / f"{image.stem}-samples.gpkg" for folder in (*([Path(home)] if home else []), image.parent, private)
    ]
    usable = [path for path in paths[:-1] if os.access(path.parent, os.W_OK)] + paths[-1:]
    return next((path for path in usable if path.exists()), usable[0])


def free_path(folder: Path, stem: str, suffix: str) -> Path:
    """A name that harms no earlier file."""
    path, number = folder / f"{stem}{suffix}", 1
    while path.exists():
        number += 1
        path = folder / f"{stem}-{number}{suffix}"
    return path
