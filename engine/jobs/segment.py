"""`segment`: image to objects."""

import functools

from .. import reporting
from ..imagery.image import images_of
from ..imagery.stretch import Stretch
from ..maps.object_layer import segment_tile, write_objects
from ..outputs import Outputs
from ..segmentation.segmenters import choose_settings, default_settings
from ..tiling.runner import open_runner
from ..tiling.survey import Survey
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    images = images_of(options)
    stretch = Stretch.measure(images)
    planned = Survey.plan(
        options, images, stretch, choose_settings(options, default_settings(options.segmenter), images, stretch)
    )
    outputs.protect(planned.files)
    with open_runner(options.scheduler) as runner, planned.stored(options.work_folder) as (survey, store):
        with reporting.stage("Segmenting", 0, 0.7):
            survey.require_pixels(sum(runner.map(functools.partial(segment_tile, survey, store), survey.tiles)))
        with reporting.stage("Writing polygons", 0.7, 1), outputs.writing("output") as target:
            return {"objects": write_objects(target, survey, store, runner)}
