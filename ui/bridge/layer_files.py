"""QGIS layers as files that the worker can read: their own where that gives the same data, or else exports."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFeedback,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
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

from ...common.errors import CancelledError, ImageError, OutputError
from ...common.paths import EXPORT_MARK, join_layer, split_layer
from ...common.tables import write_table
from .virtual_raster import GdalSource

# The GDAL in the worker's rasterio has these drivers, or another for the same files. QGIS's may have many more.
_WORKER_DRIVERS = re.compile(
    "GTiff|COG|VRT|GPKG|JP2.*|JPEG|PNG|WEBP|BMP|GIF|HFA|ENVI|EHdr|ERS|NITF|DIMAP|SENTINEL2|TIL|MBTiles|netCDF|HDF5Image|"
    "AIG|AAIGrid|SAGA|RST|PCIDSK|RRASTER|MRF|Zarr"
)
_QGIS_ONLY_FILES = re.compile(r"/vsimem/|\.(ecw|sid)$", re.IGNORECASE)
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


def raster_file(layer: QgsRasterLayer, *, with_crs: bool = False) -> str | None:
    """What the worker opens to see the layer as QGIS does, no-data settings included; None if it must be exported.

    A CRS that was assigned in QGIS is included only `with_crs`, because the main image has an option for it.
    """
    source = GdalSource.of(layer, assigned_crs(layer) if with_crs else None)
    if source is None or not _WORKER_DRIVERS.fullmatch(source.driver):
        return None
    if any(map(_QGIS_ONLY_FILES.search, (source.name, *source.files))):
        return None
    return source.path(_file_name(Path(source.name).stem if Path(source.name).exists() else layer.name()))


def vector_source(layer: QgsVectorLayer) -> str | None:
    """The file and layer behind a layer, if there is one."""
    if layer.providerType() not in ("ogr", "delimitedtext"):
        return None
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return join_layer(parts["path"], parts.get("layerName") or None) if parts.get("path") else None


def vector_file(layer: QgsVectorLayer) -> str | None:
    """The layer's file, if the worker would find in it just what QGIS shows, or reads it better."""
    source, provider = vector_source(layer), layer.dataProvider()
    if source is None or layer.isModified() or layer.subsetString() or not split_layer(source)[0].is_file():
        return None
    suffix = split_layer(source)[0].suffix.lower()
    if not layer.isSpatial():
        # QGIS guesses a text table's separator and code page, unless the user has chosen them.
        guessed = layer.providerType() == "ogr" or len(layer.fields()) < 3
        return source if guessed and suffix in (".csv", ".tsv", ".txt") else None
    # Points are few, and may be the panel's: a copy keeps the worker out of a file that QGIS is writing.
    plain = (
        layer.geometryType() != QgsWkbTypes.GeometryType.PointGeometry
        and layer.crs() == provider.crs()
        and layer.fields().names() == provider.fields().names()
        and layer.source() == source
    )
    return source if plain and suffix in (".gpkg", ".fgb") else None


def _file_name(name: str) -> str:
    """Files are named after their layer, since the engine's messages name the file."""
    return re.sub(r"[^\w .()-]", "_", name)[:60].strip(" .") or "layer"


def _file_in(folder: Path, name: str, suffix: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder / (_file_name(name) + EXPORT_MARK + suffix)


class VectorExport:
    """A copy of a vector layer, with its unsaved edits, filter and selection.

    Create it on the main thread; `write` then runs on any thread.
    `origin` is the layer's `vector_source`. The tables that the engine looks for beside it there are copied too.
    """

    def __init__(self, source: QgsProcessingFeatureSource, name: str, origin: str | None = None) -> None:
        self._source, self._name = source, name
        self._origin, table = split_layer(origin or "")
        self._table = "corrections" if table == "corrections" else "layer"

    def write(self, folder: Path, feedback: QgsFeedback) -> str:
        source = self._source
        features = source.getFeatures(
            QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        )
        if source.wkbType() == QgsWkbTypes.Type.NoGeometry:
            # The engine finds the columns of coordinates in a text table.
            path = _file_in(folder, self._name, ".csv")
            rows = (["" if cell is None or cell == NULL else cell for cell in row.attributes()] for row in features)
            write_table(path, [source.fields().names(), *rows])
            return str(path)
        path = _file_in(folder, self._name, ".gpkg")
        path.unlink(missing_ok=True)
        self._write_features(path, features, feedback)
        copied = self._copy_tables(path) if self._origin.suffix.lower() == ".gpkg" and self._origin.is_file() else []
        return join_layer(path, self._table if "cuts" in copied else None)

    def _copy_tables(self, path: Path) -> list[str]:
        """This opens a new connection. QGIS's shared one fails after the file's write-ahead log was switched."""
        from osgeo import ogr

        try:
            origin, copy = ogr.Open(str(self._origin)), ogr.Open(str(path), 1)
            found = {table.GetName(): table for table in origin}
            wanted = {"classes": False, **({"cuts": True, "instances": True} if self._table == "corrections" else {})}
            names = [name for name in wanted if name in found and bool(found[name].GetGeometryColumn()) == wanted[name]]
            if any(copy.CopyLayer(found[name], name) is None for name in names):
                raise RuntimeError("a table was not copied")
        except (AttributeError, RuntimeError, TypeError) as error:
            raise OutputError.writing(f"A temporary copy of {self._name}", OSError(error)) from None
        return names

    def _write_features(self, path: Path, features: Iterable[QgsFeature], feedback: QgsFeedback) -> None:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerName = "GPKG", self._table
        # The layer may have ordinary fields called 'fid' and 'geom', so these two columns get other names.
        options.layerOptions = ["FID=clickcover_id", "GEOMETRY_NAME=clickcover_geometry"]
        fields, crs = QgsFields(self._source.fields()), self._source.sourceCrs()
        # QGIS would open an empty layer of no particular type as a table without geometry.
        kind = QgsWkbTypes.Type.Unknown if self._source.featureCount() else self._source.wkbType()
        writer = QgsVectorFileWriter.create(str(path), fields, kind, crs, QgsCoordinateTransformContext(), options)
        try:
            for feature in features:
                if feedback.isCanceled():
                    raise CancelledError("Cancelled. Nothing was written.")
                if not writer.addFeature(_straightened(feature)):
                    raise OutputError.writing(f"A temporary copy of {self._name}", OSError(writer.errorMessage()))
        finally:
            del writer  # closes the file


def exported_copy(layer: QgsVectorLayer) -> str:
    """A temporary copy of a vector layer as it is now."""
    context, folder = QgsProcessingContext(), Path(QgsProcessingUtils.generateTempFilename("_")).parent
    export = VectorExport(QgsProcessingFeatureSource(layer, context), layer.name(), vector_source(layer))
    return export.write(folder, QgsFeedback())


def readable_file(layer: QgsVectorLayer) -> str:
    """A vector layer as a file that the worker can read: its own file, or else a copy."""
    return vector_file(layer) or exported_copy(layer)


def _straightened(feature: QgsFeature) -> QgsFeature:
    geometry = feature.geometry()
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry.convertToStraightSegment()
        feature.setGeometry(geometry)
    return feature


class RasterExport:
    """A GeoTIFF copy of a raster that only QGIS can read. A web layer also needs an extent and a pixel size."""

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
        self._gdal = None if pixel_size else GdalSource.of(layer, assigned_crs(layer))
        self._window = extent and extent.intersect(layer.extent())

    def write(self, folder: Path, feedback: QgsFeedback) -> str:
        path, written = _file_in(folder, self._name, ".tif"), False
        try:
            written = self._copy(self._gdal, path, feedback) if self._gdal else self._draw(path, feedback)
        except ImageError:
            if not feedback.isCanceled():
                raise
        finally:
            if not written or feedback.isCanceled():
                path.unlink(missing_ok=True)
        if not path.exists():
            raise (CancelledError if feedback.isCanceled() else ImageError)(
                f"{self._name} was not exported. Check that the layer draws, and that the disk has space."
            )
        return str(path)

    def _copy(self, source: GdalSource, path: Path, feedback: QgsFeedback) -> bool:
        """Unlike QGIS's writer, GDAL's keeps the bands' names, colours and scales."""
        box = self._window
        corners = [box.xMinimum(), box.yMaximum(), box.xMaximum(), box.yMinimum()] if box else None
        return source.save(_file_name(self._name), path, lambda *_: not feedback.isCanceled(), projWin=corners)

    def _draw(self, path: Path, feedback: QgsFeedback) -> bool:
        pipe, progress = QgsRasterPipe(), QgsRasterBlockFeedback()
        pipe.set(self._provider.clone())
        feedback.canceled.connect(progress.cancel, Qt.ConnectionType.DirectConnection)
        failure = QgsRasterFileWriter(str(path)).writeRaster(
            pipe, *self._size, self._extent, self._crs, QgsCoordinateTransformContext(), progress
        )
        return not int(getattr(failure, "value", failure))  # an Enum in QGIS 4, and those are always true
