"""A labelling session: one image, the area in view, and the model of the latest samples."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ...common.cache import cache_entry
from ...common.errors import ImageError
from ...common.paths import split_layer
from ..core.arrays import Array, Indexes, Labels, PixelPlaces, Points, Probabilities, Sizes
from ..core.threads import Runner
from ..io.image import ImageSource, open_images
from ..io.samples import Samples
from ..io.windows import measure_stretch
from ..methods.fast import Fast
from ..methods.settings import MethodSettings, RunSettings
from ..methods.tabular import FeatureRows
from ..pipeline.cache import TileCache
from ..pipeline.layer_stack import LayerSources, LayerStack
from ..pipeline.object_size import SegmentationOverrides, choose_segmentation
from ..pipeline.plan import TilePlan, TilingSettings, extent_box, focused, require_overlap
from ..pipeline.prediction import commonest_labels
from ..pipeline.sample_objects import locate, objects_under
from ..pipeline.tile_data import TileData
from ..segmentation.settings import SegmentationSettings
from ..training.folds import spatial_folds, spatial_groups
from ..training.priors import ClassPriors, class_areas, tempered
from ..training.training_set import TrainingSet
from ..training.validation import Validation, cross_validate
from .area import Area

_MAX_TILES = 36
_LIVE_TREES = 120
_CHUNK = 8192


@dataclass(frozen=True)
class LiveModel:
    """`rows` are the samples that were trained on. `probabilities` and `clicked` have a row per object of the area."""

    method: Fast
    rows: Indexes
    training: TrainingSet[FeatureRows]
    pixels: PixelPlaces
    probabilities: Probabilities
    priors: ClassPriors
    clicked: Labels

    @property
    def labels(self) -> Labels:
        """The user's own label wins on its object."""
        return np.where(self.clicked >= 0, self.clicked, self.probabilities.argmax(axis=1))

    def validation(self) -> Validation:
        places = np.column_stack([np.zeros(len(self.rows)), self.pixels])
        folds = spatial_folds(spatial_groups(places, self.rows), self.training.labels, 0)
        return cross_validate(self.method, self.training, folds)

    def expected_accuracy(self, validation: Validation, sizes: Sizes) -> float | None:
        """The calibrated confidence, averaged over the area. None where too few samples could be held out.

        The share of held-out samples that are right would be far too low: users go on to click the hard cases.
        """
        if not validation.sufficient:
            return None
        inverse = validation.inverse_temperature(self.priors, self.method.usual_inverse_temperature(len(self.rows)))
        return float(np.average(tempered(self.probabilities, inverse).max(axis=1), weights=sizes))


class Session:
    """The whole image is tiled once, so that all areas share one cache and all clicks feed one model."""

    def __init__(
        self,
        source: ImageSource,
        tiling: TilingSettings,
        object_size: float | None = None,
        layers: LayerSources | None = None,
    ) -> None:
        images = focused(open_images(source), tiling)
        stretch, asked = measure_stretch(images), SegmentationOverrides(object_size=object_size)
        segmentation = choose_segmentation(SegmentationSettings(), asked, images, stretch)
        plan = TilePlan.of(images, stretch, segmentation, replace(tiling, extent=None))
        self._plan = plan = plan.with_layers(LayerStack.beside(layers or LayerSources(), images))
        self._cache = TileCache(cache_entry("objects", plan.key()))
        wanted = extent_box(tiling.extent, images[0], images[0])
        tiles = [tile for tile in plan.tiles if not tile.core.clipped(wanted).empty]
        require_overlap(bool(tiles), images[0])
        if len(tiles) > _MAX_TILES:
            raise ImageError(
                f"This part of {images[0].name} is too large to label at once. Zoom in, or draw a smaller area; "
                "the clicks of all areas feed one model."
            )
        self.area = Area.open(plan, self._cache, tiles, self._method(2))
        splits = [str(split_layer(tiling.splits)[0])] if tiling.splits else []
        self.files = [*plan.files, *(plan.given.files if plan.given else []), *splits, str(self.area.outlines)]
        self.file_roles = images[0].pieces[0][0].file_roles
        self._elsewhere: dict[tuple[int, ...], Array | None] = {}

    @property
    def plan(self) -> TilePlan:
        return self._plan

    def _method(self, classes: int) -> Fast:
        method = Fast(MethodSettings(layer_needs=self._plan.layers.needs), self._plan.roles, classes, RunSettings())
        method.trees = _LIVE_TREES
        return method

    def pixels_of(self, points: Points) -> PixelPlaces:
        return self.area.grid.pixels_of(points.reshape(-1, 2))

    def fit(self, points: Points, labels: Labels, classes: int) -> LiveModel | None:
        """From samples, oldest first. None until two classes have a sample on the image."""
        area, pixels = self.area, self.pixels_of(points)
        objects = area.objects_at(pixels)
        self._look_elsewhere(pixels[objects == 0])
        pairs = zip(objects, map(tuple, pixels), strict=True)
        features = [area.features[own] if own else self._elsewhere[pixel] for own, pixel in pairs]
        rows = np.flatnonzero([row is not None for row in features])
        if len(np.unique(labels[rows])) < 2:
            return None
        training = TrainingSet(FeatureRows(np.array([features[row] for row in rows])), labels[rows])
        method = self._method(classes)
        method.fit(training)
        chunks = [FeatureRows(area.features[start : start + _CHUNK]) for start in range(0, len(area.sizes), _CHUNK)]
        probabilities = np.concatenate(list(Runner().map(method.predict, chunks)))
        priors = ClassPriors.of(class_areas(probabilities, area.sizes), training.labels)
        clicked = commonest_labels(objects, labels, len(probabilities))
        return LiveModel(method, rows, training, pixels[rows], priors.applied(probabilities), priors, clicked)

    def _look_elsewhere(self, pixels: PixelPlaces) -> None:
        """Samples in other areas need only their own tiles' features, and only once."""
        new = np.array([pixel for pixel in pixels if tuple(pixel) not in self._elsewhere], int).reshape(-1, 2)
        self._elsewhere.update(dict.fromkeys(map(tuple, new)))
        for tile in self._plan.tiles if len(new) else ():
            if len(inside := new[tile.core.holds(new)]):
                data = TileData(self._plan, self._cache, tile)
                objects = data.segments[tuple((inside - tile.window[:2]).T)]
                rows = data.features(self._method(2))[objects[objects > 0]]
                self._elsewhere.update(zip(map(tuple, inside[objects > 0]), rows, strict=True))

    def as_points(self, samples: Samples) -> list[tuple[float, float, int]]:
        """Any samples as (x, y, label): one point for each object that a line or polygon labels."""
        points: list[tuple[float, float, int]] = []
        for own in locate(self._plan, samples):
            sample, _, places = objects_under(TileData(self._plan, self._cache, own.tile), own.geometries)
            xy, is_point = self.area.grid.points_of(places), shapely.get_dimensions(own.geometries[sample]) == 0
            xy[is_point] = shapely.get_coordinates(self.area.grid.to_map(own.geometries[sample][is_point]))
            points += zip(*xy.T.tolist(), own.labels[sample].tolist(), strict=True)
        return points
