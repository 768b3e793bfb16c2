"""`features`: spectral, shape and texture features as attributes of polygons."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ...common.errors import SampleError
from ..core import bands, feedback
from ..core.arrays import FeatureTable, SegmentImage
from ..core.grid import Box
from ..core.rasterize import burn_apart
from ..core.stretch import Stretch
from ..features.classic import classic_features, classic_names
from ..features.spectral import band_moments
from ..io import writer
from ..io.image import Image
from ..io.outputs import Outputs
from ..io.polygons import Polygons
from ..io.windows import measure_stretch, read_stretched
from ..pipeline.tiling.plan import extent_box
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    image, objects = settings.images(options)[0], Polygons.open(options["segments"])
    stretch, names, measured = measure_stretch([image]), classic_names(image.roles), 0
    area = extent_box(options["extent"], image, image)
    if "ndvi" not in names:
        feedback.log("NDVI and NDWI are left out, because the image has no near-infrared band.")

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal measured
        done = 0
        for _, polygons, attributes in objects.batches():
            values = np.full((len(polygons), len(names)), np.nan)
            for members, box, segments in burn_apart(image.grid.to_pixels(polygons, objects.crs), area):
                values[members] = _measure(image, stretch, box, segments, len(members))
            measured, done = measured + int(np.isfinite(values[:, 0]).sum()), done + len(polygons)
            feedback.progress(done / objects.count)
            columns = writer.with_attributes(attributes, dict(zip(names, values.T, strict=True)))
            yield writer.table(writer.multipolygons(polygons), columns)

    with feedback.stage("Measuring objects", 0, 1), outputs.writing("output") as target:
        count = writer.write_layer(target, batches(), objects.crs, "MultiPolygon")
    if not measured:
        raise SampleError(f"No polygon of {objects.name} covers a valid pixel of {image.name}. Check both layers' CRS.")
    if measured < count:
        feedback.warn(f"{feedback.counted(count - measured, 'polygon')} cover no valid pixel, and have empty features.")
    return {"objects": count}


def _measure(image: Image, stretch: Stretch, box: Box, segments: SegmentImage, count: int) -> FeatureTable:
    values, valid = image.read(box)
    segments = segments * valid
    precise = np.ascontiguousarray(np.moveaxis(values, 0, 2), np.float64 if len(values) < 9 else np.float32)
    key_pixels = read_stretched(image, box, stretch)[0][..., bands.key_bands(image.roles)]
    features = classic_features(segments, band_moments(segments, count, precise), key_pixels, image.roles)
    return np.where(features["area_px"][:, None] > 0, np.column_stack(list(features.values())), np.nan)[1:]
