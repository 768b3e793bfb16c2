"""The columns that height and further layers add to a method's own table."""

from collections.abc import Callable, Iterable

import numpy as np

from ..classifiers.layered import LayerColumns
from ..core import bands, feedback
from ..core.arrays import Array, FeatureTable, Mask, Pixels
from ..core.layer_needs import LayerNeeds
from ..features.height import HEIGHT_WIDTH, height_features
from ..features.layers import LIKENESS_SCALES, STATISTICS_PER_BAND, coverage, layer_features, likeness_features
from ..segmentation.segmented_image import SegmentedImage

Encode = Callable[[Pixels, SegmentedImage], FeatureTable]  # three bands to the encoder's features of the objects


def layer_columns(needs: LayerNeeds, start: int, encoder_width: int) -> list[LayerColumns]:
    """The columns of each layer, in a table whose image columns end at `start`. Height is first."""
    layers = [LayerColumns(start, start := start + 1 + HEIGHT_WIDTH, start)] if needs.height else []
    for layer in needs.further:
        count = len(layer.stretch.low)
        encoded = start + 1 + STATISTICS_PER_BAND * count + (len(LIKENESS_SCALES) if layer.colour else 0)
        means = [(column, column + 2 * count) for column in range(start + 1, start + 1 + count)]
        layers.append(LayerColumns(start, encoded, start := encoded + (encoder_width if layer.colour else 0), means))
    return layers


def height_table(image: SegmentedImage, heights: Array, pixel_size: float) -> FeatureTable:
    with feedback.timed("heights"):
        return _flagged(height_features(heights, image.objects, pixel_size), ~np.isnan(heights), image)


def further_tables(
    image: SegmentedImage, needs: LayerNeeds, layers: Iterable[tuple[Pixels, Mask]], encode: Encode
) -> Iterable[FeatureTable]:
    """One table for each further layer.

    For a colour layer it includes the difference between its encoder features and the image's, which shows change.
    """
    image_features = None
    for layer, (pixels, valid) in zip(needs.further, layers, strict=True):
        table = layer_features(pixels, valid, image.objects)
        if layer.colour:
            colour = bands.select_bands(image.pixels, bands.colour_bands(image.roles))
            other = bands.select_bands(pixels, layer.colour)
            image_features = encode(colour, image) if image_features is None else image_features
            likeness = likeness_features(colour, other, valid, image.objects)
            table = np.hstack([table, likeness, image_features - encode(other, image)])
        yield _flagged(table, valid, image)


def _flagged(table: FeatureTable, valid: Mask, image: SegmentedImage) -> FeatureTable:
    covered = coverage(valid, image.objects)[:, None]
    return np.hstack([covered, np.where(covered, table, 0)], dtype=np.float32)
