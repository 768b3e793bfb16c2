"""A labelling session: one image, the area in view, and the model of the latest samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from ...common.cache import cache_entry
from ...common.errors import ImageError
from ..arrays import Array
from ..imagery.image import images_of
from ..imagery.stretch import Stretch
from ..maps.prediction import commonest_labels
from ..methods.base import Lesson, Recipe, Run
from ..methods.fast import Fast
from ..samples.samples import Samples, objects_under
from ..segmentation.segmenters import choose_settings
from ..segmentation.settings import Segmenting
from ..tiling.runner import Runner
from ..tiling.store import Store
from ..tiling.survey import EVERYTHING, Scene, Survey, require_overlap, wanted_area
from ..training.blocks import spatial_folds, spatial_groups
from ..training.examples import locate
from ..training.shares import Shares, class_areas, sharpened
from ..training.validation import Validation, cross_validate
from .area import Area

_MAX_TILES = 36
_LIVE_TREES = 120
_CHUNK = 8192


@dataclass(frozen=True)
class Fit:
    """`rows` are the samples that were trained on.

    `probabilities` and `clicked` have one row per object of the area.
    """

    method: Fast
    rows: Array
    lesson: Lesson
    pixels: Array
    probabilities: Array
    shares: Shares
    clicked: Array

    @property
    def labels(self) -> Array:
        """The user's own label wins on its object."""
        return np.where(self.clicked >= 0, self.clicked, self.probabilities.argmax(axis=1))

    def validation(self) -> Validation:
        places = np.column_stack([np.zeros(len(self.rows)), self.pixels])
        folds = spatial_folds(spatial_groups(places, self.rows), self.lesson.labels, 0)
        return cross_validate(self.method, self.lesson.examples, self.lesson.labels, folds)

    def expected_accuracy(self, validation: Validation, sizes: Array) -> float | None:
        """The calibrated confidence, averaged over the area. None where too few samples could be held out.

        The share of held-out samples that are right would be far too low: users go on to click the hard cases.
        """
        if not validation.sufficient:
            return None
        sharpness = validation.sharpness(self.shares, self.method.usual_sharpness(len(self.rows)))
        return float(np.average(sharpened(self.probabilities, sharpness).max(axis=1), weights=sizes))


class Session:
    """The whole image is tiled once, so that every area's work is cached under one key and all clicks feed one
    model."""

    def __init__(self, options: Any) -> None:
        images = images_of(options)
        stretch = Stretch.measure(images)
        everywhere = type(options)(**{**vars(options), "extent": None})
        planned = Survey.plan(everywhere, images, stretch, choose_settings(options, Segmenting(), images, stretch))
        store = Store(cache_entry("objects", planned.key()))
        self._survey = replace(planned, store=store)
        wanted = wanted_area(options, images[0], images[0])
        tiles = [tile for tile in planned.tiles if not tile.core.clipped(wanted).empty]
        require_overlap(bool(tiles), images[0])
        if len(tiles) > _MAX_TILES:
            raise ImageError(
                f"This part of {images[0].name} is too large to label at once. Zoom in, or draw a smaller area; "
                "the clicks of all areas feed one model."
            )
        self.area = Area.open(self._survey, store, tiles, self._method(2))
        self.files = [*planned.files, *(planned.given.files if planned.given else []), str(self.area.outlines)]
        self._elsewhere: dict[tuple[int, ...], Array | None] = {}

    def _method(self, classes: int) -> Fast:
        method = Fast(Recipe(), self._survey.roles, classes, Run())
        method.trees = _LIVE_TREES
        return method

    def pixels_of(self, points: Array) -> Array:
        return self.area.grid.pixels_of(points.reshape(-1, 2))

    def fit(self, points: Array, labels: Array, classes: int) -> Fit | None:
        """From (x, y) samples, oldest first. None until two classes have a sample on the image."""
        pixels = self.pixels_of(points)
        objects = self.area.objects_at(pixels)
        self._describe_elsewhere(pixels[objects == 0])
        features = [
            self.area.features[own] if own else self._elsewhere[tuple(pixel)]
            for own, pixel in zip(objects, pixels, strict=True)
        ]
        rows = np.flatnonzero([row is not None for row in features])
        if len(np.unique(labels[rows])) < 2:
            return None
        method, lesson = (
            self._method(classes),
            Lesson({"features": np.array([features[row] for row in rows])}, labels[rows]),
        )
        method.fit(lesson)
        chunks = [
            {"features": self.area.features[start : start + _CHUNK]} for start in range(0, len(self.area.sizes), _CHUNK)
        ]
        probabilities = np.concatenate(list(Runner().map(method.predict, chunks)))
        shares = Shares.of(class_areas(probabilities, self.area.sizes), lesson.labels)
        clicked = commonest_labels(objects, labels, len(probabilities))
        return Fit(method, rows, lesson, pixels[rows], shares.applied(probabilities), shares, clicked)

    def _describe_elsewhere(self, pixels: Array) -> None:
        """Samples in other areas need only their own tiles, and only once."""
        new = np.array([pixel for pixel in pixels if tuple(pixel) not in self._elsewhere], int).reshape(-1, 2)
        self._elsewhere.update(dict.fromkeys(map(tuple, new)))
        for tile in self._survey.tiles if len(new) else ():
            inside = new[((new >= tile.core[:2]) & (new < tile.core[2:])).all(axis=1)]
            if len(inside):
                scene = Scene(self._survey, tile, keep=EVERYTHING)
                objects = scene.labels[tuple((inside - tile.window[:2]).T)]
                rows = self._method(2).describe(scene, objects[objects > 0])["features"]
                self._elsewhere.update(zip(map(tuple, inside[objects > 0]), rows, strict=True))

    def as_points(self, samples: Samples) -> list[tuple[float, float, int]]:
        """Any samples as (x, y, label): one point for each object that a line or polygon labels."""
        points: list[tuple[float, float, int]] = []
        for tile, (found, shapes) in locate(self._survey, samples).items():
            sample, _, places = objects_under(Scene(self._survey, tile, keep=("labels",)), shapes)
            xy = self.area.grid.points_of(places + tile.window[:2])
            own = shapely.get_dimensions(shapes[sample]) == 0
            xy[own] = shapely.get_coordinates(self.area.grid.to_map(shapes[sample][own]))
            points += zip(*xy.T.tolist(), samples.labels[found[sample]].tolist(), strict=True)
        return points
