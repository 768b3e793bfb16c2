"""QGIS layers as files that the worker can read: their own where that gives the same data, or else exports."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeedback,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
    QgsRectangle,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt

from ..common.errors import CancelledError, ImageError, OutputError
from ..common.paths import join_layer

_QGIS_ONLY_SUFFIXES = (".ecw", ".sid")
_MAX_EXPORT_PIXELS = 2 * 10**9


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    if not crs.isValid():
        return None
    return str(
        crs.authid()
        if crs.authid().startswith("EPSG:")
        else crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)
    )


def assigned_crs(layer: QgsRasterLayer) -> str | None:
    """The CRS that the user gave the layer in QGIS, if it is not the file's."""
    return None if layer.crs() == layer.dataProvider().crs() else crs_text(layer.crs())


def raster_file(layer: QgsRasterLayer) -> str | None:
    source = layer.source()
    readable = layer.providerType() == "gdal" and not source.lower().endswith(_QGIS_ONLY_SUFFIXES)
    return source if readable and (source.startswith("/vsizip/") or Path(source).is_file()) else None


def vector_source(layer: QgsVectorLayer) -> str | None:
    """The file and layer behind a layer, if there is one."""
    if layer.providerType() not in ("ogr", "delimitedtext"):
        return None
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return join_layer(parts["path"], parts.get("layerName") or None) if parts.get("path") else None


def vector_file(layer: QgsVectorLayer) -> str | None:
    """The layer's file, if the worker would find in it just what QGIS shows, or if it is a table that QGIS cannot
    place."""
    source, provider = vector_source(layer), layer.dataProvider()
    if source is None or layer.isModified() or layer.subsetString():
        return None
    # Points are few, and may be the panel's: a copy keeps the worker out of a file that QGIS is writing.
    plain = (
        layer.geometryType() != QgsWkbTypes.GeometryType.PointGeometry
        and layer.crs() == provider.crs()
        and layer.fields().names() == provider.fields().names()
        and "layerid=" not in layer.source()
    )
    return (
        source if not layer.isSpatial() or (plain and re.search(r"\.(gpkg|fgb)($|\|)", source, re.IGNORECASE)) else None
    )


def _file_in(folder: Path, name: str, suffix: str) -> Path:
    """Named after the layer, since the engine's messages name the file."""
    folder.mkdir(parents=True, exist_ok=True)
    return folder / (
        re.sub(r"[^\w .()-]", "_", name)[:60].strip(" .") + suffix if name.strip(" .") else "layer" + suffix
    )


class VectorExport:
    """Takes unsaved edits, filters and selections along."""

    def __init__(self, source: QgsProcessingFeatureSource, name: str) -> None:
        self._source, self._name = source, name

    def write(self, folder: Path, feedback: QgsFeedback) -> str:
        source, path = self._source, _file_in(folder, self._name, ".gpkg")
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerName = "GPKG", "layer"
        # The layer's own 'fid' may repeat, and its own 'geom' is no geometry.
        options.layerOptions = ["FID=clickcover_id", "GEOMETRY_NAME=clickcover_geometry"]
        kind = source.wkbType() if source.wkbType() == QgsWkbTypes.Type.NoGeometry else QgsWkbTypes.Type.Unknown
        writer = QgsVectorFileWriter.create(
            str(path), QgsFields(source.fields()), kind, source.sourceCrs(), QgsCoordinateTransformContext(), options
        )
        try:
            for feature in source.getFeatures(
                QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
            ):
                if feedback.isCanceled():
                    raise CancelledError("Cancelled. Nothing was written.")
                if not writer.addFeature(_straightened(feature)):
                    raise OutputError.writing(f"A temporary copy of {self._name}", OSError(writer.errorMessage()))
        finally:
            del writer  # closes the file
        return str(path)


def _straightened(feature: QgsFeature) -> QgsFeature:
    geometry = feature.geometry()
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry.convertToStraightSegment()
        feature.setGeometry(geometry)
    return feature


class RasterExport:
    """A layer that only QGIS can read. One with pixels of its own needs neither extent nor pixel size."""

    def __init__(self, layer: QgsRasterLayer, extent: QgsRectangle | None, pixel_size: float | None) -> None:
        provider, self._name, self._crs = layer.dataProvider(), layer.name(), layer.crs()
        if not provider.xSize() and not (extent and pixel_size):
            raise ImageError(
                f"{self._name} has no pixels of its own. Set the advanced parameters Extent and Pixel size."
            )
        self._extent, size = extent or layer.extent(), pixel_size or layer.rasterUnitsPerPixelX()
        self._size = max(round(self._extent.width() / size), 1), max(round(self._extent.height() / size), 1)
        if self._size[0] * self._size[1] > _MAX_EXPORT_PIXELS:
            raise ImageError(
                f"{self._name} would have {self._size[0]:,} by {self._size[1]:,} pixels. "
                "Choose a smaller extent or larger pixels."
            )
        self._provider = provider.clone()

    def write(self, folder: Path, feedback: QgsFeedback) -> str:
        path, pipe, progress = _file_in(folder, self._name, ".tif"), QgsRasterPipe(), QgsRasterBlockFeedback()
        pipe.set(self._provider.clone())
        feedback.canceled.connect(progress.cancel, Qt.ConnectionType.DirectConnection)
        failed = QgsRasterFileWriter(str(path)).writeRaster(
            pipe, *self._size, self._extent, self._crs, QgsCoordinateTransformContext(), progress
        )
        if failed or feedback.isCanceled():
            path.unlink(missing_ok=True)
            raise (CancelledError if feedback.isCanceled() else ImageError)(
                f"{self._name} was not exported. Check that the layer draws, and that the disk has space."
            )
        return str(path)
