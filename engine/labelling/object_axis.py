"""The main axis and the patches that OSA-CNN uses for the object under the cursor."""

import numpy as np
import shapely

from ..core.arrays import Points
from ..patches import axes, drawing
from .area import Area


def axis_and_patches(area: Area, point: Points) -> tuple[shapely.Geometry, shapely.Geometry]:
    """As lines in the image's CRS; empty where there is no object. Both depend on the object's own shape alone."""
    object_id = area.objects_at(area.grid.pixels_of(point.reshape(1, 2)))[0]
    if not object_id:
        return shapely.MultiLineString(), shapely.MultiLineString()
    mask = area.segments == object_id
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    alone = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].astype(np.int32)
    corner, width = np.array([rows[0] + area.box.top, columns[0] + area.box.left]), axes.widths(alone)
    skeleton = axes.main_axes(alone, width)
    centres, counts = axes.axis_patches(alone, width, skeleton)
    places = centres[1, : counts[1]]
    lines = drawing.axis_lines(alone * skeleton, corner)[1]
    squares = shapely.boundary(drawing.squares(places + corner, 2 * width[tuple(places.T)]))
    axis = lines[0] if len(lines) else shapely.MultiLineString()
    axis, patches = area.grid.to_map(np.array([axis, shapely.multilinestrings(squares)]))
    return axis, patches
