"""How labelling an object changes the samples, which are points."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY

from ..bridge.crs import Place, reprojected
from ..document.samples_file import SampleChanges, SamplesFile


def label_changes(
    file: SamplesFile,
    shapes: Sequence[QgsGeometry],
    crs: QgsCoordinateReferenceSystem,
    clicked: QgsPointXY | None,
    name: str | None,
) -> SampleChanges:
    """Replace the samples on each shape by one of this class, at the click if it is there. With no name, clear them."""
    changes: dict[Place, str | None] = {}
    for outline in shapes:
        place = QgsGeometry.fromPointXY(clicked) if clicked and outline.contains(clicked) else outline.pointOnSurface()
        shape, point = (reprojected(geometry, crs, file.layer.crs()) for geometry in (outline, place))
        inside = file.samples_in(shape)
        if {file.samples[sample] for sample in inside} != {name}:
            changes.update(dict.fromkeys(inside))
            if name is not None:
                changes[point.asPoint().x(), point.asPoint().y()] = name
    return changes
