"""Ground of a counted class that no instance claims. It becomes an instance, joins one, or takes its next class."""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from rasterio.features import shapes

from ..core.arrays import Array, ClassImage, Geometries, Mask
from ..core.grid import Box
from ..core.rasterize import burn
from .borders import decide_borders
from .faces import Shapes
from .instances import Instances, lengths_and_widths
from .regions import Evidence
from .squaring import fill_from_around

_RIM = 6  # pixels: this near to other ground, the neighbour's class is a better guess than the second class
_GAP = 2  # pixels: half the widest gap between instances that is closed
_SURE = 0.9
_MIN_KNOWN = 5  # with fewer instances, nothing is known of their size and shape
_MAX_LENGTH = 256  # pixels
_MAX_CONTACT = 0.25  # ground with more of its border on instances is a gap between them, or a part of one


def ground_classes(classes: ClassImage, evidence: Evidence, counted: tuple[int, ...], blur: float) -> ClassImage:
    """The classes as if no counted class existed. The instances are later laid on top of them."""
    emptied = np.isin(classes, counted)
    probabilities = evidence.probabilities.copy()
    if not emptied.any() or len(counted) == probabilities.shape[1]:
        return classes
    classes = fill_from_around(classes, emptied, _RIM)
    # An object that was clicked has no second class, so every class gets a trace of probability.
    probabilities += 1e-6 * (probabilities.mean(axis=0) + 1e-6)
    probabilities[:, np.array(counted) - 1] = 0
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return np.where(np.isin(classes, counted), decide_borders(evidence.segments, probabilities, None, blur), classes)


def with_instances(
    classes: ClassImage, labelled: Shapes, label_classes: Array, evidence: Evidence, window: Box
) -> ClassImage:
    """The classes with the instances' labels on top. Ground of their class in a thin gap between them joins them."""
    labels = np.append(0, labelled.classes)[burn(labelled.geometries, window, in_order=True)].astype(np.int32)
    claimed = labels > 0
    gaps = (cv2.morphologyEx(claimed.view(np.uint8), cv2.MORPH_CLOSE, _disc(_GAP)) > 0) & ~claimed
    grown = fill_from_around(labels, gaps, _GAP + 1)
    joins = label_classes[grown] == evidence.probabilities.argmax(axis=1)[evidence.segments] + 1
    return np.where((classes > 0) & (claimed | joins), grown, classes)


@dataclass(frozen=True)
class Likeness:
    """What most instances of one class are like: ranges of size, elongation and solidity. Lengths are in pixels."""

    label: int
    low: Array
    high: Array
    length: int
    width: float

    @classmethod
    def of(cls, instances: Instances, label: int) -> "Likeness | None":
        """None if the class has too few instances to tell."""
        outlines = instances.geometries[(instances.classes == label) & (shapely.area(instances.geometries) > 0)]
        if len(outlines) < _MIN_KNOWN:
            return None
        outlines = outlines[:: len(outlines) // 2000 + 1]
        traits, (lengths, widths) = _traits(outlines), lengths_and_widths(outlines)
        (size, elongation, solidity), high = np.percentile(traits, [20, 80], axis=0)
        low = np.array([0.9 * size, elongation / 1.2, min(solidity, 0.9) - 0.05])
        length = min(int(1.2 * np.percentile(lengths, 90)) + 2, _MAX_LENGTH)
        return cls(label, low, high * (1.1, 1.2, 2), length, float(np.median(widths)))

    def found_in(self, classes: ClassImage, evidence: Evidence, claimed: Mask, window: Box, core: Box) -> Instances:
        """The unclaimed patches that begin in the `core` of a window, are sure, and are plainly like the instances."""
        unclaimed = ((classes == self.label) & ~claimed).view(np.uint8)
        # Opening removes the rims around instances.
        unclaimed = cv2.morphologyEx(unclaimed, cv2.MORPH_OPEN, _disc(int(np.clip(self.width / 8, 1, _RIM))))
        _, patches, statistics, _ = cv2.connectedComponentsWithStats(unclaimed, connectivity=4)
        left, top, width, height, sizes = statistics.T
        likely = core.holds(np.column_stack([top + window.top, left + window.left])) & (np.arange(len(sizes)) > 0)
        likely &= (sizes >= self.low[0]) & (sizes <= self.high[0]) & (np.maximum(width, height) < self.length)
        outlines, confidence = [], []
        for patch in np.flatnonzero(likely):
            box = Box(top[patch], left[patch], top[patch] + height[patch], left[patch] + width[patch]).grown(_GAP)
            part = box.within(Box(0, 0, *window.shape))
            mask = patches[part] == patch
            around = (cv2.dilate(mask.view(np.uint8), _disc(_GAP)) > 0) & ~mask
            probability = evidence.probabilities[evidence.segments[part][mask], self.label - 1].mean()
            if probability >= _SURE and claimed[part][around].mean() <= _MAX_CONTACT:
                shell = np.array(next(shapes(mask.view(np.uint8), mask))[0]["coordinates"][0])
                outlines.append(shapely.Polygon(shell + np.array([window.left + box.left, window.top + box.top])))
                confidence.append(probability / 2)  # the search for instances passed it over
        count = len(outlines)
        found = Instances(
            np.array(outlines, object), np.full(count, self.label), np.array(confidence), np.zeros(count, bool)
        )
        traits = _traits(found.geometries)
        return found[np.flatnonzero(((traits >= self.low) & (traits <= self.high)).all(axis=1))]


def _traits(outlines: Geometries) -> Array:
    """(n, 3): size, length over width, and the share of the convex hull that is filled."""
    sizes, (lengths, widths) = shapely.area(outlines), lengths_and_widths(outlines)
    return np.column_stack([sizes, lengths / widths, sizes / shapely.area(shapely.convex_hull(outlines))])


def _disc(radius: int) -> Array:
    return np.asarray(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1)))
