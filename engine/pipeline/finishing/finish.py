"""Finishing a map of any size, block by block (docs/finishing.md).

Pixels are decided, and later cut into faces, one block at a time. After each of these passes the blocks' graphs are
joined, so that a patch is judged whole however many blocks it spans. Blocks have nothing to do with the tiles.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely import affinity

from ...cartography import borders
from ...cartography.faces import Overlays, Shapes, block_faces
from ...cartography.regions import Evidence, Graph, Regions, dissolve, pixel_graph
from ...cartography.sieve import Sieve
from ...cartography.squaring import fill_from_around, square
from ...core import feedback
from ...core.arrays import Array, ClassImage, Geometries, Indexes, Mask, Pixels, Points
from ...core.grid import Box, Grid
from ...core.rasterize import burn
from ...core.threads import Runner
from ..tiling.cache import TileCache
from .blocks import BlockImage

_FILL_REACH = 32  # pixels: how far the neighbours move in where a squared building gave way
_MAX_BUILDING_SIDE = 1024
_SURROUNDINGS = 16  # pixels around a building in which clicks are heeded
_MANY_CLASSES = 16  # each takes a plane of the block's size


@dataclass(frozen=True)
class MapSource(ABC):
    """An `area` of a `grid` to be finished. `clicks` are (row, column, class from 1); `blur` is in pixels."""

    grid: Grid
    area: Box
    clicks: Array
    blur: float

    @abstractmethod
    def evidence(self, window: Box) -> Evidence:
        """Void beyond the area."""

    def pixels(self, window: Box) -> Pixels | None:
        """The image, where there is one."""
        return None

    def polygons(self, window: Box) -> Shapes | None:
        """The map's own polygons, where their lines are to be kept and not traced anew."""
        return None


@dataclass(frozen=True)
class FinishSettings:
    """In pixels, and with classes counted from 1. Unless `smooth`, borders stay on the objects' edges."""

    class_count: int  # the source's classes, and after them any that only corrections have
    min_size: float | None = None
    square: tuple[int, ...] = ()
    overlays: Overlays = field(default_factory=Overlays)
    smooth: bool = True
    block_side: int = 1024  # a multiple of `borders.CELL`


@dataclass(frozen=True)
class Patches:
    """A map's `patches`, and for each block of `image` the patch of each of its regions."""

    patches: Regions
    image: BlockImage
    numbers: Sequence[Indexes]

    def read(self, window: Box, values: Array) -> ClassImage:
        """With patch i as `values[i]`."""
        return self.image.read(window, lambda block: values[self.numbers[block]])

    def classes(self, window: Box) -> ClassImage:
        return self.read(window, self.patches.classes)


@dataclass(frozen=True)
class _StoredFaces:
    points: Points
    ring_ends: Indexes
    face_ends: Indexes

    def polygons(self) -> Geometries:
        ends = self.ring_ends, self.face_ends
        return np.asarray(shapely.from_ragged_array(shapely.GeometryType.POLYGON, self.points, ends))


@dataclass(frozen=True)
class FinishedMap(Patches):
    def last_blocks(self) -> Indexes:
        """Batch i of `batches` holds the patches that have a class and whose last block is i, in their order."""
        last_block = np.zeros(len(self.patches), int)
        for block, numbers in enumerate(self.numbers):
            last_block[numbers] = block
        return last_block

    def batches(self) -> Iterator[tuple[Geometries, Regions]]:
        """One polygon per patch, in pixel coordinates. A patch's faces wait only until its last block has come."""
        last_block = self.last_blocks()
        faces, owners = np.empty(0, object), np.empty(0, int)
        for block, numbers in enumerate(self.numbers):
            more = self.image.cache.require(_faces_name(self.image, block), _StoredFaces).polygons()
            mapped = self.patches.classes[numbers] > 0
            faces, owners = np.append(faces, more[mapped]), np.append(owners, numbers[mapped])
            whole = last_block[owners] == block
            yield _united(faces[whole], owners[whole]), self.patches[np.unique(owners[whole])]
            faces, owners = faces[~whole], owners[~whole]
            feedback.progress((block + 1) / len(self.numbers))


def finish(source: MapSource, settings: FinishSettings, cache: TileCache, name: str) -> FinishedMap:
    """`name` sets this map's files in the cache apart."""
    side = settings.block_side if settings.class_count <= _MANY_CLASSES else min(settings.block_side, 384)
    # The rim of void closes the outlines.
    run = _Run(source, settings, source.area.grown(1).blocks(side))
    with feedback.stage("", 0, 0.5):
        decided, sieve = run.decide(BlockImage(cache, f"{name}.pieces", run.blocks))
    with feedback.stage("", 0.5, 0.6):
        squared, shapes = run.square(decided)
    with feedback.stage("", 0.6, 1):
        overlays = replace(settings.overlays, squared=shapes)
        return run.draw(BlockImage(cache, f"{name}.faces", run.blocks), decided, squared, overlays, sieve)


@dataclass(frozen=True)
class _Run:
    source: MapSource
    settings: FinishSettings
    blocks: list[Box]

    def decide(self, image: BlockImage) -> tuple[Patches, Sieve]:
        def decide_block(index: int) -> Graph:
            with feedback.timed("deciding borders"):
                box = self.blocks[index]
                window = box.grown(borders.HALO)
                evidence, inner = self._evidence(window), box.within(window)
                blur = self._blur if evidence.segments.any() else 0
                pixels = self.source.pixels(window) if blur else None
                classes = borders.decide_borders(evidence.segments, evidence.probabilities, pixels, blur)
                borders.keep_clicks(classes, self._clicks(window))
                within = replace(evidence, segments=evidence.segments[inner].copy())
                graph, numbered = pixel_graph(classes[inner], within, self._clicks(box), box)
                image.save(index, numbered)
                return graph

        whole, ends = _joined(list(Runner().map(decide_block, range(len(self.blocks)))))
        sieve = Sieve.suited_to(dissolve(whole.regions, whole.contacts)[0], self.settings.min_size)
        patches, numbers = sieve.applied(whole.regions, whole.contacts)
        return Patches(patches, image, np.split(numbers, ends)), sieve

    def square(self, decided: Patches) -> tuple[Mask, Shapes]:
        """Which patches are squared, and their outlines. Each is fitted once, by the block where its bounds begin."""
        patches, bounds = decided.patches, decided.patches.bounds.astype(int)
        small = (bounds[:, 2:] - bounds[:, :2]).max(axis=1) <= _MAX_BUILDING_SIDE
        wanted = np.flatnonzero(np.isin(patches.classes, self.settings.square) & small)

        def square_block(box: Box) -> list[tuple[int, shapely.Polygon]]:
            with feedback.timed("squaring"):
                own = wanted[box.holds(bounds[wanted, 1::-1])]
                return list(self._squared(decided, own)) if len(own) else []

        found = [entry for part in Runner().map(square_block, self.blocks) for entry in part]
        found.sort(key=lambda entry: -entry[1].area)
        rows, shapes = np.array([row for row, _ in found], int), np.array([shape for _, shape in found], object)
        return np.bincount(rows, minlength=len(patches)) > 0, Shapes(shapes, patches.classes[rows])

    def _squared(self, decided: Patches, rows: Indexes) -> Iterator[tuple[int, shapely.Polygon]]:
        bounds = decided.patches.bounds[rows]
        window = Box.around((*bounds[:, :2].min(axis=0), *bounds[:, 2:].max(axis=0))).grown(_SURROUNDINGS)
        image, pixels = decided.read(window, np.arange(1, len(decided.patches) + 1)), self.source.pixels(window)
        for row, own in zip(rows.tolist(), bounds, strict=True):
            box = Box.around(own).grown(_SURROUNDINGS)
            mask, clicks = image[box.within(window)] == row + 1, self._clicks(box)
            places, others = clicks[:, 1::-1] + 0.5, clicks[:, 2] != decided.patches.classes[row]
            under = None if pixels is None else pixels[box.within(window)]
            if shape := square(mask, places[mask[clicks[:, 0], clicks[:, 1]]], places[others], under):
                yield row, affinity.translate(shape, box.left, box.top)

    def draw(self, image: BlockImage, decided: Patches, squared: Mask, overlays: Overlays, sieve: Sieve) -> FinishedMap:
        signed_classes = np.where(squared, -1, 1) * decided.patches.classes

        def draw_block(index: int) -> Graph:
            with feedback.timed("drawing"):
                box = self.blocks[index]
                framed = box._replace(bottom=box.bottom + 1, right=box.right + 1)
                window = framed.grown(_FILL_REACH + 2)
                signed = decided.read(window, signed_classes)
                classes = self._up_to_the_study_area(np.abs(signed), window)
                classes = fill_from_around(classes, signed < 0, _FILL_REACH)[framed.within(window)].copy()
                laid = replace(overlays, given=self.source.polygons(framed))
                faces, graph, numbered = block_faces(
                    classes, self._evidence(box), self._clicks(framed), box, laid, smooth=self.settings.smooth
                )
                _, points, ends = shapely.to_ragged_array(faces)
                image.cache.save(_faces_name(image, index), _StoredFaces(points, *ends))
                image.save(index, numbered)
                return graph

        whole, ends = _joined(list(Runner().map(draw_block, range(len(self.blocks)))))
        patches, numbers = sieve.for_leftovers(self.settings.square).applied(whole.regions, whole.contacts)
        return FinishedMap(patches, image, np.split(numbers, ends))

    def _up_to_the_study_area(self, classes: ClassImage, window: Box) -> ClassImage:
        """A pixel whose centre is outside was not classified, but part of it may be inside."""
        if (study_area := self.settings.overlays.study_area) is None:
            return classes
        outside, common = np.zeros(window.shape, bool), window.clipped(self.source.area)
        outside[common.within(window)] = burn(study_area.near(window).geometries, common) == 0
        return fill_from_around(classes, outside & (classes == 0), 2)

    @property
    def _blur(self) -> float:
        """Blurring removes lone pixels, which a very small minimum mapping unit asks to keep."""
        keeps_all = self.settings.min_size is not None and self.settings.min_size <= 1
        return 0 if not self.settings.smooth or (keeps_all and self.source.blur < 1) else self.source.blur

    def _evidence(self, window: Box) -> Evidence:
        evidence = self.source.evidence(window)
        missing = self.settings.class_count - evidence.probabilities.shape[1]
        return replace(evidence, probabilities=np.pad(evidence.probabilities, ((0, 0), (0, missing))))

    def _clicks(self, box: Box) -> Array:
        clicks = self.source.clicks
        return np.asarray(clicks[box.holds(clicks[:, :2])] - (box.top, box.left, 0))


def _joined(graphs: list[Graph]) -> tuple[Graph, Indexes]:
    """The whole map's graph, and where in it the regions of each block but the first begin."""
    return Graph.joined(graphs), np.cumsum([len(graph.regions) for graph in graphs[:-1]], dtype=int)


def _faces_name(image: BlockImage, block: int) -> str:
    return f"{image.name}-{block}.outlines"


def _united(faces: Geometries, patches: Indexes) -> Geometries:
    """One polygon for each of the patches, in their order."""
    order = np.argsort(patches, kind="stable")
    _, starts, counts = np.unique(patches[order], return_index=True, return_counts=True)
    united = faces[order[starts]]
    for row in np.flatnonzero(counts > 1):
        united[row] = shapely.coverage_union_all(faces[order[starts[row] : starts[row] + counts[row]]])
    return united
