"""Height above ground, slope and roughness of objects, in metres, so that they mean the same on any site."""

import cv2
import numpy as np

from ..core.arrays import Array, FeatureTable
from ..segmentation.objects import Objects
from .layers import coverage, known_neighbour_means
from .spectral import band_moments

HEIGHT_WIDTH = 8
_TALL = 2.0  # metres
_ROUGHNESS_WINDOW = 1.5  # metres


def height_features(heights: Array, objects: Objects, pixel_size: float) -> FeatureTable:
    """The objects' height features, from (rows, columns) of metres above ground. NaN is ignored.

    The scales are logarithmic, so that a hedge stands out from a lawn as a tower does from a house.
    """
    down, across = (cv2.Sobel(heights, cv2.CV_32F, 1 - x, x, scale=1 / (8 * pixel_size)) for x in (0, 1))
    side = max(round(_ROUGHNESS_WINDOW / pixel_size) | 1, 3)
    # A plane equals its local mean, so a pitched roof counts as smooth and a tree crown as rough.
    window = np.full(side, 1 / side, np.float32)
    slope, roughness = cv2.magnitude(down, across), cv2.absdiff(heights, cv2.sepFilter2D(heights, -1, window, window))
    planes = [np.log(plane, out=plane) for plane in (heights + 1, slope + 0.1, roughness + 0.05)]
    planes.append(np.clip(heights - (_TALL - 0.5), 0, 1))
    means, deviations = band_moments(objects.segments, objects.count, cv2.merge(planes))
    around = known_neighbour_means(means[:, :1], coverage(~np.isnan(heights), objects), objects)
    return np.hstack([means, deviations[:, :2], around, means[:, :1] - around], dtype=np.float32)
