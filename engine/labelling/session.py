"""A labelling session: one image, the area in view, and the model of the latest samples."""

from dataclasses import replace

import numpy as np
import shapely

from ...common.cache import cache_entry
from ...common.errors import ImageError
from ...common.paths import split_layer
from ..core.arrays import Array, Labels, PixelPlaces, Points
from ..core.lazy import lazy
from ..io.image import ImageSource, open_images
from ..io.samples import Samples
from ..io.windows import measure_stretch
from ..methods.fast import Fast
from ..methods.settings import MethodSettings, RunSettings
from ..methods.tabular import FeatureRows
from ..pipeline.fitting.object_size import SegmentationOverrides, choose_segmentation
from ..pipeline.fitting.resolution import coarsened, factor_by_clicks, factor_for, for_size, in_working_pixels
from ..pipeline.fitting.sample_objects import locate, objects_under
from ..pipeline.inputs.layer_stack import LayerSources, LayerStack
from ..pipeline.mapping.prediction import commonest_labels
from ..pipeline.tiling.cache import TileCache
from ..pipeline.tiling.plan import TilePlan, TilingSettings, extent_box, focused, require_overlap
from ..pipeline.tiling.tile_data import TileData
from ..segmentation.settings import SegmentationSettings
from ..training.training_set import TrainingSet
from .area import Area, AreaObjects
from .live_model import LiveModel

_MAX_TILES = 36
_LIVE_TREES = 120
_FIRST_TILES = 4


class Session:
    """The state of labelling one image. It is tiled once, so that all areas share one cache and one model."""

    def __init__(
        self,
        source: ImageSource,
        tiling: TilingSettings,
        object_size: float | None = None,
        pixel_size: float | None = None,
        layers: LayerSources | None = None,
    ) -> None:
        images = focused(open_images(source), tiling)
        stretch, asked = measure_stretch(images), SegmentationOverrides(object_size=object_size)
        self.file_image, factor = images[0], factor_for(images[0], pixel_size) if pixel_size else 1
        images, asked = coarsened(images, factor, "as set"), in_working_pixels(asked, factor)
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
        self._tiles = tiles
        splits = [str(split_layer(tiling.splits)[0])] if tiling.splits else []
        self.files = [*plan.files, *(plan.given.files if plan.given else []), *splits]
        self.file_roles = images[0].pieces[0][0].file_roles
        self._elsewhere: dict[tuple[int, ...], Array | None] = {}

    @property
    def plan(self) -> TilePlan:
        return self._plan

    def objects(self, near: Points | None = None) -> AreaObjects:
        """The area's objects, without features, so the encoder does not run.

        If a point `near` is given, only a few tiles around it are segmented, so that the user can start clicking
        sooner.
        """
        tiles = self._tiles
        if near is not None:
            middles = np.array([tile.core for tile in tiles]).reshape(-1, 2, 2).mean(axis=1)
            nearest = np.argsort(np.hypot(*(middles - self.pixels_of(near)).T), kind="stable")[:_FIRST_TILES]
            tiles = [tiles[index] for index in np.sort(nearest)]
        return AreaObjects.open(self._plan, self._cache, tiles)

    @lazy
    def area(self) -> Area:
        return Area.open(self._plan, self._cache, self._tiles, self._method(2))

    def better_pixel_size(self, points: Points, labels: Labels) -> float | None:
        """The working pixel size that suits the samples, or None if the present one does."""
        image, plan = self.file_image, self._plan
        factor = factor_by_clicks(image, plan.stretch, image.grid.pixels_of(points), labels, RunSettings().device)
        size, present = factor and factor * (image.grid.pixel_size or 0), plan.images[0].grid.pixel_size
        return size if size and present and abs(size / present - 1) > 0.2 else None

    def _method(self, classes: int) -> Fast:
        settings = for_size(MethodSettings(layer_needs=self._plan.layers.needs), self._plan.images)
        method = Fast(settings, self._plan.roles, classes, RunSettings())
        method.trees = _LIVE_TREES
        return method

    def pixels_of(self, points: Points) -> PixelPlaces:
        return self._plan.images[0].grid.pixels_of(points.reshape(-1, 2))

    def fit(self, points: Points, labels: Labels, classes: int) -> LiveModel | None:
        """Fit a model to the samples, which come oldest first. None until two classes have a sample on the image."""
        area, pixels = self.area, self.pixels_of(points)
        objects = area.objects_at(pixels)
        self._look_elsewhere(pixels[objects == 0])
        pairs = zip(objects, map(tuple, pixels), strict=True)
        features = [area.features[object_id] if object_id else self._elsewhere[pixel] for object_id, pixel in pairs]
        rows = np.flatnonzero([row is not None for row in features])
        if len(np.unique(labels[rows])) < 2:
            return None
        training = TrainingSet(FeatureRows(np.array([features[row] for row in rows])), labels[rows])
        method = self._method(classes)
        method.fit(training)
        return LiveModel(area, method, rows, training, pixels[rows], commonest_labels(objects, labels, len(area.sizes)))

    def _look_elsewhere(self, pixels: PixelPlaces) -> None:
        """Compute and keep the features of samples outside the area. Only their tiles are read."""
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
        for in_tile in locate(self._plan, samples):
            sample, _, places = objects_under(TileData(self._plan, self._cache, in_tile.tile), in_tile.geometries)
            xy, is_point = self.area.grid.points_of(places), shapely.get_dimensions(in_tile.geometries[sample]) == 0
            xy[is_point] = shapely.get_coordinates(self.area.grid.to_map(in_tile.geometries[sample][is_point]))
            points += zip(*xy.T.tolist(), in_tile.labels[sample].tolist(), strict=True)
        return points
