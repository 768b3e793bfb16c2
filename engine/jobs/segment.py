"""`segment`: cut an image into objects."""

import functools

from ..core import feedback
from ..io.image import check_apart
from ..io.outputs import Outputs
from ..io.windows import measure_stretch
from ..pipeline.fitting.object_size import SegmentationOverrides, choose_segmentation
from ..pipeline.fitting.resolution import coarsened, factor_for, in_working_pixels
from ..pipeline.mapping.object_layer import segment_tile, write_objects
from ..pipeline.tiling.cluster import open_runner
from ..pipeline.tiling.plan import TilePlan
from ..segmentation.settings import SegmentationSettings
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    plan = plan_tiles(options, SegmentationSettings())
    outputs.protect(plan.files)
    check_apart(plan.images)
    cache = outputs.hold(plan.cache(options["work_folder"]))
    with open_runner(options["scheduler"]) as runner:
        with feedback.stage("Segmenting", 0, 0.7):
            plan.require_pixels(sum(runner.map(functools.partial(segment_tile, plan, cache), plan.tiles)))
        with feedback.stage("Writing polygons", 0.7, 1), outputs.writing("output") as target:
            return {"objects": write_objects(target, plan, cache, runner)}


def plan_tiles(options: Options, default: SegmentationSettings) -> TilePlan:
    images, asked = settings.images(options), settings.by_name(SegmentationOverrides, options)
    stretch = measure_stretch(images)
    if size := options.get("working_pixel_size"):
        factor = factor_for(images[0], size)
        images, asked = coarsened(images, factor, "as set"), in_working_pixels(asked, factor)
    return TilePlan.of(images, stretch, choose_segmentation(default, asked, images, stretch), settings.tiling(options))
