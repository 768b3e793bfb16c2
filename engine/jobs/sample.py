"""`sample`: random points over a map, to be labelled and used as a reference."""

import numpy as np
import shapely

from .. import reporting
from ..assessment import sampling
from ..assessment.points import DESIGN_FIELD, STRATUM_AREA_FIELD, STRATUM_FIELD
from ..assessment.sources import open_map
from ..maps import writer
from ..outputs import Outputs
from ..samples.layers import read_layer
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    class_map, generator = open_map(options.map, options.map_field), np.random.default_rng(options.seed)
    count, areas = (
        options.count or sampling.suggested_size(options.expected_accuracy, options.standard_error),
        class_map.areas(),
    )
    if not options.count:
        reporting.log(f"A standard error of {options.standard_error:g} needs about {count} points.")
    wanted = (
        sampling.allocate(areas, count)
        if options.design == "stratified"
        else generator.multinomial(count, areas / areas.sum())
    )
    drawn = sampling.draw(
        class_map, wanted, generator, read_layer(options.samples) if options.samples else None, options.distance
    )
    for entry, points, number in zip(class_map.classes, drawn, wanted, strict=True):
        if len(points) < number:
            reporting.warn(
                f"Only {len(points)} of {number} points fit in '{entry.name}' away from the training samples."
            )
    # Shuffled, so that their order gives nothing away and a half-labelled sample is still random.
    strata = np.repeat(np.arange(len(drawn)), [len(points) for points in drawn])
    order = generator.permutation(len(strata))
    columns = {
        "point": np.arange(1, len(order) + 1),
        "class": np.full(len(order), None),
        DESIGN_FIELD: np.full(len(order), options.design),
        STRATUM_FIELD: np.array([entry.name for entry in class_map.classes], object)[strata[order]],
        STRATUM_AREA_FIELD: areas[strata[order]],
    }
    with outputs.writing("output") as target:
        return {
            "points": writer.write_layer(
                target, [writer.table(shapely.points(np.vstack(drawn)[order]), columns)], class_map.crs, "Point"
            )
        }
