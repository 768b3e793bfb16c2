"""How labelling an object changes the samples, which are points."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY

from ..bridge.crs import reprojected
from ..document.sample_store import Changes, Place, SampleStore


def label_changes(
    store: SampleStore,
    shapes: Sequence[QgsGeometry],
    crs: QgsCoordinateReferenceSystem,
    clicked: QgsPointXY | None,
    name: str | None,
) -> Changes:
    """Replace the samples on each shape by one of this class, at the click if it is there. No name only clears."""
    changes: dict[Place, str | None] = {}
    for own in shapes:
        place = QgsGeometry.fromPointXY(clicked) if clicked and own.contains(clicked) else own.pointOnSurface()
        shape, point = (reprojected(geometry, crs, store.layer.crs()) for geometry in (own, place))
        box = shape.boundingBox()
        west, south, east, north = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        inside = [
            (x, y)
            for x, y in store.samples
            if west <= x <= east and south <= y <= north and shape.contains(QgsPointXY(x, y))
        ]
        if {store.samples[sample] for sample in inside} != {name}:
            changes.update(dict.fromkeys(inside))
            if name is not None:
                changes[point.asPoint().x(), point.asPoint().y()] = name
    return changes
