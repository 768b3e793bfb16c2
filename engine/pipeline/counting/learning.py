"""Learning a counter from a few examples. Only the ground around the samples is read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ....common.errors import SampleError
from ...core import feedback
from ...core.arrays import Array, Geometries, Indexes, Points, Rows
from ...core.grid import Box
from ...core.threads import Runner
from ...instances import heat_maps
from ...instances.heat_maps import FIRST_EXAMPLES, Described
from ...instances.masks import MASK_PIXELS, largest_part, overlap
from ...instances.profile import Profile, threshold_for
from ...instances.relief import Relief
from ...instances.shapes import is_box, places_in, typical_size
from .counter import Counter
from .embedding import Embedding, zoom_for
from .examples import outline_box, outline_clicks
from .scene import Scene, relative_pixel
from .search import Search, relief_at
from .tokens import Tokens

FEWEST_EXAMPLES, _ENOUGH_EXAMPLES = 3, 8
# More samples than these teach little more, and each costs time and memory.
_MAX_EXAMPLES, _MAX_OTHERS, _RANDOM_PLACES = 70, 120, 2000
_MAX_WIDTHS = 8  # an example that is so many times wider than the typical one is not one of the same things
_MAX_METRES, _MAX_SHARE = 150, 0.25  # the typical example's width, and its share of the image's width
_MATCH = 0.4  # the overlap at which a candidate is taken for an example


@dataclass(frozen=True)
class Shapes(Rows):
    """Geometries in the pixels of their scenes' files. `scenes` has the index of each one's scene."""

    geometries: Geometries
    scenes: Indexes

    def where(self, chosen: Array) -> "Shapes":
        return self[np.flatnonzero(chosen)]

    def at_most(self, count: int) -> "Shapes":
        """An even choice from the oldest to the newest."""
        return self[np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int)]


@dataclass(frozen=True)
class Lesson:
    """What the user has shown of one class: its samples, those of all other classes, and the outlines removed."""

    label: int
    name: str
    examples: Shapes
    others: Shapes
    removed: Shapes


def learn(lesson: Lesson, scenes: Sequence[Scene], runner: Runner, warn: Callable[[str], None]) -> Counter:
    """Raises a `SampleError` if the examples are too few, or cannot be single things."""
    require_examples(lesson)
    with feedback.stage("", 0, 0.3):
        examples = _single_things(_outlined(lesson, scenes, runner, warn), lesson.name, scenes, warn)
    # Later examples do not change the zoom, so a correction never makes the networks run again on the whole image.
    zoom = zoom_for(typical_size(examples.geometries[:FIRST_EXAMPLES]))
    embeddings = [scene.embedding(zoom * relative_pixel(scene, scenes[0].image.grid.pixel_size)) for scene in scenes]

    def zoomed(shapes: Shapes) -> Shapes:
        moved = shapes.geometries.copy()
        for index, (scene, embedding) in enumerate(zip(scenes, embeddings, strict=True)):
            here = shapes.scenes == index
            moved[here] = embedding.grid.to_pixels(scene.image.grid.to_map(moved[here]))
        return Shapes(moved, shapes.scenes)

    examples, removed = zoomed(examples), zoomed(lesson.removed.at_most(_MAX_EXAMPLES))
    drawn = Shapes.joined([examples[:FIRST_EXAMPLES], examples[FIRST_EXAMPLES:].at_most(_MAX_EXAMPLES)])
    with feedback.stage("", 0.3, 0.5):
        boxes = np.flatnonzero(is_box(examples.geometries))
        tasks = [(embeddings[examples.scenes[row]], examples.geometries[row]) for row in boxes]
        examples.geometries[boxes] = list(runner.map(outline_box, tasks))
    with feedback.stage("", 0.5, 0.8):
        weights = _fit_maps(drawn, removed, zoomed(lesson.others.at_most(_MAX_OTHERS)), embeddings, runner)
    profile = Profile.of(examples.geometries, weights, _relief(examples, scenes, embeddings))
    searches = [Search(embedding, profile, scene.heights) for embedding, scene in zip(embeddings, scenes, strict=True)]
    with feedback.stage("", 0.8, 1):
        first = drawn[:FIRST_EXAMPLES]
        tasks = [(searches[index], outline) for outline, index in zip(first.geometries, first.scenes, strict=True)]
        example_scores = np.array(list(runner.map(_best_score, tasks)))
    if np.isfinite(example_scores).mean() < 1 / 3:
        warn(
            f"Most examples of '{lesson.name}' do not stand out as single things in the image, so the count may be far "
            "off. Give each example as one whole thing, such as one house or one tree, and not as a patch of ground."
        )
    profile = replace(profile, threshold=threshold_for(example_scores))
    placed = [embeddings[i].grid.to_map(examples.geometries[[row]])[0] for row, i in enumerate(examples.scenes)]
    fingerprints = [scene.image.fingerprint() for scene in scenes]
    return Counter(lesson.label, zoom, profile, np.array(placed), [fingerprints[i] for i in examples.scenes])


def require_examples(lesson: Lesson) -> None:
    """The checks that take no time."""
    _require_enough(int((shapely.get_dimensions(lesson.examples.geometries) != 1).sum()), lesson.name)
    if not len(lesson.others):
        raise SampleError(
            f"To count '{lesson.name}', add some samples of what lies around it, in a class such as 'other'."
        )


def _require_enough(count: int, name: str) -> None:
    if count < FEWEST_EXAMPLES:
        raise SampleError(
            f"Counting '{name}' needs at least {FEWEST_EXAMPLES} examples on the image, and it has {count}. "
            "Click, box or outline about ten single ones."
        )


def _outlined(lesson: Lesson, scenes: Sequence[Scene], runner: Runner, warn: Callable[[str], None]) -> Shapes:
    """One outline or box for each thing. Of two samples on one thing, an outline is preferred, then the earlier one."""
    given, name = lesson.examples, lesson.name
    dimensions = shapely.get_dimensions(given.geometries)
    if lines := int((dimensions == 1).sum()):
        warn(f"A line is not a single thing, so counting '{name}' leaves out {feedback.counted(lines, 'line')}.")
    drawn, points = given.where(dimensions == 2), given.where(dimensions == 0)
    drawn.geometries[:] = [largest_part(outline) for outline in drawn.geometries]
    drawn = _without_doubles(drawn.where(shapely.area(drawn.geometries) > 0))
    points = points.where(np.bincount(_pairs(points, drawn)[0], minlength=len(points)) == 0)
    if not len(points):
        return drawn
    every = Shapes.joined([points, lesson.others.where(shapely.get_dimensions(lesson.others.geometries) == 0)])
    tasks = [(scenes[index], point) for point, index in zip(points.geometries, points.scenes, strict=True)]
    size = typical_size(drawn.geometries) if len(drawn) >= FEWEST_EXAMPLES else None
    found = np.array(outline_clicks(tasks, [every.geometries[every.scenes == i] for i in points.scenes], size, runner))
    missing = shapely.is_missing(found)
    if missing.mean() > 0.5 and size is None:
        raise SampleError(
            f"No single thing was found under {missing.sum()} of the {len(found)} clicks of '{name}'. Only things with "
            "an outline of their own can be counted, not ground such as a lake or a wood. Draw boxes around some of "
            "them, or do not count this class."
        )
    outlined = Shapes.joined([_without_doubles(Shapes(found, points.scenes).where(~missing)), drawn])
    if missing.any():
        warn(
            f"No outline was found for {feedback.counted(int(missing.sum()), 'click')} of '{name}', so a circle of the "
            "usual size is used. Draw a box there instead."
        )
        radius = typical_size(outlined.geometries) / math.sqrt(math.pi)
        circles = Shapes(shapely.buffer(points.geometries, radius), points.scenes).where(missing)
        return Shapes.joined([outlined, circles])
    return outlined


def _pairs(one: Shapes, other: Shapes) -> tuple[Indexes, Indexes]:
    """The pairs of rows that meet."""
    rows, others = shapely.STRtree(other.geometries).query(one.geometries, "intersects")
    same = one.scenes[rows] == other.scenes[others]
    return rows[same], others[same]


def _without_doubles(outlines: Shapes) -> Shapes:
    rows, others = _pairs(outlines, outlines)
    double = (rows > others) & (overlap(outlines.geometries[rows], outlines.geometries[others]) > 0.7)
    return outlines.where(np.bincount(rows[double], minlength=len(outlines)) == 0)


def _single_things(examples: Shapes, name: str, scenes: Sequence[Scene], warn: Callable[[str], None]) -> Shapes:
    """The examples without those that are far larger than the rest."""
    _require_enough(len(examples), name)
    size, grid = typical_size(examples.geometries), scenes[0].image.grid
    metres = size * (grid.pixel_size or 0)
    if size > _MAX_SHARE * max(grid.box.shape) or (metres > _MAX_METRES and size > 100):
        width = f"{metres:.0f} m" if metres else f"{size:.0f} pixels"
        raise SampleError(
            f"The examples of '{name}' are about {width} wide, so they are areas and not single things. Give each "
            "example as one whole thing, such as one house or one tree, or do not count this class."
        )
    if size < 3:
        raise SampleError(
            f"The examples of '{name}' are under 3 pixels wide, which is too small to count. Outline each thing whole, "
            "or use a sharper image."
        )
    huge = np.sqrt(shapely.area(examples.geometries)) > _MAX_WIDTHS * size
    if huge.any():
        warn(
            f"Counting '{name}' leaves out {feedback.counted(int(huge.sum()), 'sample')} over {_MAX_WIDTHS} times as "
            "wide as the other examples. An example must be one single thing."
        )
    _require_enough(count := int((~huge).sum()), name)
    if count < _ENOUGH_EXAMPLES:
        warn(f"'{name}' has only {count} examples, so its count may be far off. About ten give a better one.")
    return examples.where(~huge)


def _fit_maps(
    examples: Shapes, removed: Shapes, others: Shapes, embeddings: Sequence[Embedding], runner: Runner
) -> Array:
    outlines = Shapes.joined([examples, removed])
    around = [heat_maps.places_around(outline) for outline in outlines.geometries]
    groups = [points for points, _ in around] + [_nine_places(geometry) for geometry in others.geometries]
    indexes = np.append(outlines.scenes, others.scenes).tolist()
    sources = [Tokens(embedding) for embedding in embeddings]
    needed = {(i, window) for i, points in zip(indexes, groups, strict=True) for window in sources[i].windows(points)}
    tasks, ready = sorted(needed), [dict[Box, Array]() for _ in sources]
    for (i, window), tokens in zip(tasks, runner.map(_encoded, [(sources[i], w) for i, w in tasks]), strict=True):
        ready[i][window] = tokens
    tables = [sources[i].at(points, ready[i]) for i, points in zip(indexes, groups, strict=True)]
    described = [Described(table, radii) for table, (_, radii) in zip(tables, around, strict=False)]
    generator, count = np.random.default_rng(0), _RANDOM_PLACES // len(tasks) + 1
    windows = (ready[i][window].reshape(-1, tables[0].shape[1]) for i, window in tasks)
    anywhere = np.vstack([generator.choice(tokens, count) for tokens in windows]).astype(np.float32)
    return heat_maps.fit(
        described[: len(examples)], described[len(examples) :], np.vstack(tables[len(around) :]), anywhere
    )


def _relief(examples: Shapes, scenes: Sequence[Scene], embeddings: Sequence[Embedding]) -> Relief | None:
    if (heights := scenes[0].heights) is None:
        return None
    masks = zip(examples.scenes, (places_in(outline, MASK_PIXELS) for outline in examples.geometries), strict=True)
    return Relief.joined([relief_at(embeddings[i], heights, np.zeros(len(places), int), places) for i, places in masks])


def _encoded(task: tuple[Tokens, Box]) -> Array:
    return task[0].encoded(task[1])


def _nine_places(sample: shapely.Geometry) -> Points:
    """Nine places of a sample of another class. Those of a large polygon lie near one point, to save reading."""
    middle = sample.point_on_surface()
    near = sample.buffer(0).intersection(middle.buffer(150)) if sample.area else middle
    left, top, right, bottom = middle.bounds if near.is_empty else near.bounds
    steps = np.array([1, 3, 5]) / 6
    points = np.stack(np.meshgrid(left + steps * (right - left), top + steps * (bottom - top)), -1).reshape(-1, 2)
    return np.where(shapely.contains_xy(near, *points.T)[:, None], points, shapely.get_coordinates(middle))


def _best_score(task: tuple[Search, shapely.Polygon]) -> float:
    """The highest score of a candidate that has about this outline, or minus infinity."""
    search, outline = task
    found = search.measured(search.embedding.around(Box.around(outline.bounds)))
    if found is None:
        return -math.inf
    candidates, measures, relief = found
    rows = np.flatnonzero(shapely.contains_xy(outline, *measures.middles.T) & ~measures.is_double)
    outlines = candidates[rows].outlines()
    matching = overlap(shapely.envelope(outlines) if is_box(np.array([outline]))[0] else outlines, outline) > _MATCH
    return float(search.profile.scores(measures, relief)[rows[matching]].max(initial=-math.inf))
