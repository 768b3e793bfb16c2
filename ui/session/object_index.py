"""Finding objects by place, in the outlines that the worker wrote."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsFeature, QgsFeatureRequest, QgsGeometry, QgsPointXY

from ..bridge.tables import open_table


class ObjectIndex:
    """The objects of one area. Geometries are in the image's CRS."""

    def __init__(self, path: str) -> None:
        self.path, self.layer = path, open_table(Path(path), "objects")

    def at(self, point: QgsPointXY, parent: bool = False) -> list[QgsGeometry]:
        return self.touching(QgsGeometry.fromPointXY(point), parent, limit=1)

    def touching(self, geometry: QgsGeometry, parent: bool = False, limit: int | None = None) -> list[QgsGeometry]:
        """The objects that a geometry touches; with `parent`, all objects of their parents."""
        near = self.layer.getFeatures(QgsFeatureRequest().setFilterRect(geometry.boundingBox().buffered(1e-9)))
        field = "parent" if parent else "object"
        wanted = [int(feature[field]) for feature in near if feature.geometry().intersects(geometry)][:limit]
        if not wanted:
            return []
        objects: dict[int, list[QgsFeature]] = {}
        for feature in self.layer.getFeatures(
            QgsFeatureRequest().setFilterExpression(f'"{field}" IN ({",".join(map(str, wanted))})')
        ):
            objects.setdefault(feature["object"], []).append(feature)
        return [QgsGeometry.collectGeometry([part.geometry() for part in parts]) for parts in objects.values()]
