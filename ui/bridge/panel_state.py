"""What a project remembers of the panel: which images have samples, and how the panel was left."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

IMAGE_PROPERTY = "clickcover/image"  # of a samples layer: the id of its image
_SCOPE = "clickcover"


def samples_in_project() -> list[QgsVectorLayer]:
    layers = QgsProject.instance().mapLayers().values()
    return [layer for layer in layers if layer.customProperty(IMAGE_PROPERTY) and layer.isValid()]


@dataclass(frozen=True)
class PanelState:
    """The panel's image, the title of the tab in front, and whether the panel was open."""

    image: QgsRasterLayer | None
    tab: str
    is_open: bool

    @classmethod
    def saved(cls) -> PanelState | None:
        """None if the project has no image with samples. By default the panel is open, on such an image."""
        project = QgsProject.instance()
        images = [project.mapLayer(layer.customProperty(IMAGE_PROPERTY)) for layer in samples_in_project()]
        images = [image for image in images if image is not None and image.isValid()]
        if not images:
            return None
        chosen = project.mapLayer(project.readEntry(_SCOPE, "image")[0])
        tab, is_open = project.readEntry(_SCOPE, "tab")[0], project.readEntry(_SCOPE, "panel")[0] != "closed"
        return cls(chosen if chosen in images else images[-1], tab, is_open)

    def save(self) -> None:
        """A project without samples is left as it is."""
        values = {
            "image": self.image.id() if self.image else "",
            "tab": self.tab,
            "panel": "open" if self.is_open else "closed",
        }
        for key, value in values.items() if samples_in_project() else ():
            QgsProject.instance().writeEntry(_SCOPE, key, value)
