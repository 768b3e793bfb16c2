"""Everything that the user has labelled, as the one layer that an algorithm takes as SAMPLES."""

from __future__ import annotations

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...common.errors import OutputError
from .contents import Files


def training_samples(files: Files) -> str:
    """The id of the layer of clicks, or else the path of a temporary file with the clicks and the outlines."""
    samples, crs = files.samples, files.samples.layer.crs()
    outlines = files.examples(crs)
    if not outlines:
        return str(samples.layer.id())
    # A click inside an outline of its class is the same example, and must not count twice.
    covered = {
        place
        for outline in outlines
        for place in samples.samples_in(outline.geometry)
        if samples.samples[place] == outline.name
    }
    shapes = [
        (name, QgsGeometry.fromPointXY(QgsPointXY(*place)))
        for place, name in samples.samples.items()
        if place not in covered
    ]
    path, options = QgsProcessingUtils.generateTempFilename(samples.path.name), QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", "samples"
    fields = QgsVectorLayer("None?field=class:string", "", "memory").fields()
    writer = QgsVectorFileWriter.create(
        path, fields, QgsWkbTypes.Type.Unknown, crs, QgsCoordinateTransformContext(), options
    )
    try:
        for name, geometry in (*shapes, *((outline.name, outline.geometry) for outline in outlines)):
            row = QgsFeature(fields)
            row.setGeometry(geometry)
            row["class"] = name
            if not writer.addFeature(row):
                raise OutputError.writing("A temporary copy of the samples", OSError(writer.errorMessage()))
    finally:
        del writer  # closes the file
    return str(path)
