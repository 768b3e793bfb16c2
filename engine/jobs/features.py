"""`features`: spectral, shape and texture features as attributes of polygons."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ...common.errors import SampleError
from .. import reporting
from ..arrays import Array
from ..features.classic import classic_features, classic_names
from ..features.spectral import band_moments
from ..imagery import bands
from ..imagery.grid import Box
from ..imagery.image import Image, images_of
from ..imagery.stretch import Stretch
from ..maps import writer
from ..outputs import Outputs
from ..samples.polygons import Polygons, burn_apart
from ..tiling.survey import wanted_area
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    image, objects = images_of(options)[0], Polygons.open(options.segments)
    stretch, names, measured = Stretch.measure([image]), classic_names(image.roles), 0
    if "ndvi" not in names:
        reporting.log("NDVI and NDWI are left out, because the image has no near-infrared band.")

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal measured
        done = 0
        for _, polygons, attributes in objects.batches():
            values = np.full((len(polygons), len(names)), np.nan)
            for members, box, labels in burn_apart(
                image.grid.to_pixels(polygons, objects.crs), wanted_area(options, image, image)
            ):
                values[members] = _measure(image, stretch, box, labels, len(members))
            measured, done = measured + int(np.isfinite(values[:, 0]).sum()), done + len(polygons)
            reporting.progress(done / objects.count)
            yield writer.table(
                writer.multipolygons(polygons),
                writer.with_attributes(attributes, dict(zip(names, values.T, strict=True))),
            )

    with reporting.stage("Measuring objects", 0, 1), outputs.writing("output") as target:
        count = writer.write_layer(target, batches(), objects.crs, "MultiPolygon")
    if not measured:
        raise SampleError(f"No polygon of {objects.name} covers a valid pixel of {image.name}. Check both layers' CRS.")
    if measured < count:
        reporting.warn(
            f"{reporting.counted(count - measured, 'polygon')} cover no valid pixel, and have empty features."
        )
    return {"objects": count}


def _measure(image: Image, stretch: Stretch, box: Box, labels: Array, count: int) -> Array:
    values, valid = image.read(box)
    labels = labels * valid
    moments = band_moments(
        labels, count, np.ascontiguousarray(np.moveaxis(values, 0, 2), np.float64 if len(values) < 9 else np.float32)
    )
    features = classic_features(
        labels, moments, stretch.read(image, box)[0][..., bands.key_bands(image.roles)], image.roles
    )
    return np.where(features["area_px"][:, None] > 0, np.column_stack(list(features.values())), np.nan)[1:]
