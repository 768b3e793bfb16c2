"""`sample`: random points over a map, to be labelled and used as a reference."""

import numpy as np
import shapely

from ..assessment import sampling
from ..assessment.points import DESIGN_FIELD, STRATUM_AREA_FIELD, STRATUM_FIELD
from ..class_maps.sources import open_map
from ..core import feedback
from ..io import writer
from ..io.layers import read_layer
from ..io.outputs import Outputs
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    class_map, generator = open_map(options["map"], options["map_field"]), np.random.default_rng(options["seed"])
    count = options["count"] or sampling.suggested_size(options["expected_accuracy"], options["standard_error"])
    areas, stratified = class_map.areas(), options["design"] == "stratified"
    if not options["count"]:
        feedback.log(f"A standard error of {options['standard_error']:g} needs about {count} points.")
    wanted = sampling.allocate(areas, count) if stratified else generator.multinomial(count, areas / areas.sum())
    avoid = read_layer(options["samples"]) if options["samples"] else None
    drawn = sampling.draw(class_map, wanted, generator, avoid, options["distance"])
    for entry, points, number in zip(class_map.classes, drawn, wanted, strict=True):
        if len(points) < number:
            feedback.warn(
                f"Only {len(points)} of {number} points fit in '{entry.name}' away from the training samples."
            )
    # The points are shuffled, so that their order does not reveal their class, and a half-labelled sample is still
    # random.
    strata = np.repeat(np.arange(len(drawn)), [len(points) for points in drawn])
    order = generator.permutation(len(strata))
    columns = {
        "point": np.arange(1, len(order) + 1),
        "class": np.full(len(order), None),
        DESIGN_FIELD: np.full(len(order), options["design"]),
        STRATUM_FIELD: np.array([entry.name for entry in class_map.classes], object)[strata[order]],
        STRATUM_AREA_FIELD: areas[strata[order]],
    }
    with outputs.writing("output") as target:
        table = writer.table(shapely.points(np.vstack(drawn)[order]), columns)
        return {"points": writer.write_layer(target, [table], class_map.crs, "Point")}
