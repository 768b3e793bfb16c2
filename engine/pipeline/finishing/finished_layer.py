"""Finishing as the user asks for it, in square metres, names and files; and writing the result."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from ....common.classes import LandClass, build_classes
from ....common.errors import SampleError
from ....common.limits import MAX_CLASSES
from ...cartography.faces import Overlays, Shapes
from ...cartography.outlines import placed
from ...cartography.regions import Regions
from ...core import feedback
from ...core.classification import Classification
from ...core.grid import Grid, middles
from ...io import writer
from ...io.class_raster import write_class_raster
from ...io.corrections import Corrections, NamedShapes
from ...io.map_fields import map_fields, map_metadata, numbered
from ...io.outputs import Outputs
from ...io.polygons import Polygons
from ..inputs.heights import Heights
from ..tiling.cache import TileCache
from .class_choices import find_class, find_classes
from .finish import FinishedMap, FinishSettings, MapSource, finish
from .patch_heights import patch_heights

_SOURCES = ("predicted", "clicked", "corrected")


@dataclass(frozen=True)
class Finisher:
    """`min_area` is in square metres. Unless `smooth`, the map is only dissolved and corrected."""

    classes: list[LandClass]
    min_area: float | None
    square: list[int]
    corrections: Corrections
    study_area: Polygons | None
    smooth: bool
    heights: Heights | None = None

    @classmethod
    def of(
        cls,
        classes: Sequence[LandClass],
        min_area: float | None,
        square: str,
        corrections: Corrections,
        study_area: Polygons | None,
        *,
        smooth: bool = True,
    ) -> "Finisher":
        """A class that only the corrections have follows the map's `classes`."""
        own = list(classes)
        for name in dict.fromkeys(corrections.painted.names):
            if find_class(name, own) is None:
                listed = [entry for entry in corrections.classes if all(entry.code != other.code for other in own)]
                own += build_classes([name], [*listed, *own])
        if len(own) > MAX_CLASSES:
            raise SampleError(
                f"With the corrections the map has over {MAX_CLASSES} classes. Check their field 'class'."
            )
        squared = find_classes(square, own, "square")
        return cls(own, min_area if smooth else 0, squared, corrections, study_area, smooth)

    def write(
        self,
        sources: Sequence[MapSource],
        cache: TileCache,
        outputs: Outputs,
        method: str,
        file_grid: Grid | None = None,
    ) -> int:
        """Write the outputs `output` and, of a single source, `raster`. Returns the number of polygons."""
        maps = []
        for index, source in enumerate(sources):
            with feedback.stage("Finishing", 0.85 * index / len(sources), 0.85 * (index + 1) / len(sources)):
                maps.append(finish(source, self._settings(source), cache, f"{index}.finished"))
        if not any((finished.patches.classes > 0).any() for finished in maps):
            name = self.study_area.name if self.study_area else "the extent"
            raise SampleError(f"No part of the map lies within {name}. Check that they overlap.")
        grids = [source.grid for source in sources]
        cell = abs(grids[0].transform.determinant) ** 0.5 if sources[0].blur or not self.smooth else None
        metadata = map_metadata(self.classes, f"{method} {self._in_words()}".strip(), finished=True, cell=cell)
        with feedback.stage("Writing polygons", 0.85, 1), outputs.writing("output") as target:
            count = writer.write_layer(target, numbered(self._tables(maps, grids)), grids[0].crs, "Polygon", metadata)
        if "raster" in outputs:
            with outputs.writing("raster") as target:
                write_class_raster(target, grids[0], sources[0].area, self.classes, maps[0].classes, file_grid)
        return count

    def _in_words(self) -> str:
        if not self.smooth:
            return "Neighbouring objects of one class were joined."
        small = "specks" if self.min_area is None else f"patches under {self.min_area:g} m²"
        sieved = f", and {small} were given to their neighbours" * (self.min_area != 0)
        names = ", ".join(self.classes[index].name for index in self.square)
        squared = f" Outlines were squared for: {names}." * bool(names)
        return f"The map was dissolved and its borders smoothed{sieved}.{squared}"

    def _settings(self, source: MapSource) -> FinishSettings:
        grid, study_area = source.grid, None
        if self.study_area:
            polygons = self.study_area.over(grid, source.area)[1]
            study_area = Shapes(polygons, np.ones(len(polygons), int))
        painted, cuts = (self._placed(shapes, grid) for shapes in (self.corrections.painted, self.corrections.cuts))
        pixel_area = grid.pixel_area(source.area) or abs(grid.transform.determinant)
        min_size = None if self.min_area is None else self.min_area / pixel_area
        return FinishSettings(
            len(self.classes),
            min_size,
            tuple(index + 1 for index in self.square),
            Overlays(corrections=painted, cuts=cuts, study_area=study_area),
            self.smooth,
        )

    def _placed(self, shapes: NamedShapes, grid: Grid) -> Shapes:
        found = {name: find_class(name, self.classes) for name in set(shapes.names)}
        labels = np.array([0 if (index := found[name]) is None else index + 1 for name in shapes.names], int)
        geometries = grid.to_pixels(shapes.geometries, shapes.crs)
        return Shapes(geometries, labels)[(labels > 0) & ~shapely.is_missing(geometries)]

    def _tables(self, maps: Sequence[FinishedMap], grids: Sequence[Grid]) -> Iterator[pa.RecordBatch]:
        for finished, grid in zip(maps, grids, strict=True):
            heights = patch_heights(finished, grid, self.heights) if self.heights else itertools.repeat({})
            for (polygons, patches), more in zip(finished.batches(), heights, strict=False):
                areas = writer.square_metres(shapely.area(polygons), grid, middles(polygons))
                fields = map_fields(self.classes, _classification(patches), areas)
                clicked = 2 * patches.clicked_sizes > patches.sizes
                fields["source"] = pa.array(_SOURCES).take(np.where(patches.corrected, 2, clicked))
                yield writer.table(placed(polygons, grid, grids[0].crs), fields | more)


def _classification(patches: Regions) -> Classification:
    probabilities = patches.votes / np.maximum(patches.sizes, 1e-9)[:, None]
    return Classification(patches.classes - 1, probabilities, np.zeros(len(patches), bool), patches.sizes)
