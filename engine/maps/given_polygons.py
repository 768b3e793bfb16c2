"""Classes for the user's own polygons, from the pieces of them that the tiles classified."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import shapely

from .. import reporting
from ..arrays import Array, Labels
from ..samples.polygons import Polygons
from ..tiling.survey import Scene, Survey
from .prediction import Prediction, commonest_labels
from .shaping import Verdicts


@dataclass(frozen=True)
class GivenVerdicts:
    """`verdicts` belong to the sorted feature `ids`."""

    survey: Survey
    polygons: Polygons
    ids: Array
    verdicts: Verdicts

    @classmethod
    def gather(cls, survey: Survey, prediction: Prediction) -> "GivenVerdicts":
        parts = Verdicts.joined([prediction.verdicts(tile) for tile in survey.tiles])
        features = np.concatenate([Scene(survey, tile).given_features for tile in survey.tiles])
        features, parts = features[parts.sizes > 0], parts[parts.sizes > 0]
        ids, groups = np.unique(features, return_inverse=True)
        means = replace(parts, clicked=np.zeros(len(groups), bool)).merged(groups, len(ids))
        clicked = commonest_labels(groups[parts.clicked], parts.labels[parts.clicked], len(ids))
        return cls(survey, survey.given, ids, Verdicts.of(means.probabilities, clicked, means.sizes))  # type: ignore[arg-type]

    def _rows(self, ids: Array) -> Array:
        """Where `ids` stand in `verdicts`; -1 for those that no tile saw."""
        rows = np.minimum(np.searchsorted(self.ids, ids), len(self.ids) - 1)
        return np.where(self.ids[rows] == ids, rows, -1)

    def painted(self, scene: Scene) -> Labels:
        """The scene's pixels by class, counted from 1."""
        rows = self._rows(scene.given_features)
        return np.where(rows >= 0, self.verdicts.labels[rows] + 1, 0)[scene.labels]

    def batches(self) -> Iterator[tuple[Array, Verdicts, pa.RecordBatch]]:
        """The polygons in the first image's pixel coordinates, with their verdicts and their own attributes."""
        left_out = 0
        for ids, polygons, attributes in self.polygons.batches():
            rows = self._rows(ids)
            self._borrow(rows, polygons)
            polygons = self.survey.images[0].grid.to_pixels(polygons, self.polygons.crs)
            kept = (rows >= 0) & ~shapely.is_missing(polygons)
            left_out += int((~kept).sum())
            yield polygons[kept], self.verdicts[rows[kept]], attributes.filter(pa.array(kept))
        if left_out:
            reporting.warn(
                f"Left out {reporting.counted(left_out, 'polygon')} of {self.polygons.name}: "
                "empty, or on no valid pixel of the image."
            )

    def _borrow(self, rows: Array, polygons: Array) -> None:
        """A polygon with no pixel of its own, being tiny or under others, takes the class of the object that it lies
        on."""
        missing = np.flatnonzero(rows < 0)
        for tile in self.survey.tiles if len(missing) else ():
            points = self.survey.grid(tile).to_pixels(shapely.point_on_surface(polygons[missing]), self.polygons.crs)
            inside = shapely.contains(tile.core.polygon, points)
            if inside.any():
                scene = Scene(self.survey, tile)
                column, row = (
                    shapely.get_coordinates(points[inside]).astype(int) - (tile.window.left, tile.window.top)
                ).T
                rows[missing[inside]] = self._rows(scene.given_features[scene.labels[row, column]])
