"""Deciding the borders between classes pixel by pixel, and not object by object.

The objects' probabilities are blurred, so the pixels near a border become uncertain. A class is then made likelier
where the pixel has the colour of that class's ground nearby. Every step is local, so a window with a margin of `HALO`
gives the same result as the whole image.
"""

import cv2
import numpy as np

from ..core.arrays import Array, ClassImage, Pixels, Probabilities, SegmentImage, kernel

CELL = 4  # local colours are kept for squares of this side; windows must start a multiple of it apart
HALO = 40
MAX_BLUR = 3.0
_COLOUR_BLUR = 1.5  # in cells
_COLOUR_NOISE = 14.0  # in grey levels: no class is taken to be more even than this
_FINAL_BLUR = 0.4  # as a share of the first
_NEGLIGIBLE = 0.02
_CLICK_RADIUS = 2


def decide_borders(
    segments: SegmentImage, probabilities: Probabilities, pixels: Pixels | None, blur: float
) -> ClassImage:
    """Each pixel's class, counted from 1; 0 where `segments` is void.

    Row i of `probabilities` is object i. `blur` is a standard deviation in pixels, up to `MAX_BLUR`; with 0, objects
    stay whole. Without `pixels`, colour is ignored.
    """
    table = probabilities.astype(np.float32)
    table[0] = 0
    present = np.flatnonzero(table.max(axis=0) > 0)
    if not blur or len(present) < 2:
        return np.where(segments > 0, table.argmax(axis=1).astype(np.int32)[segments] + 1, 0)
    table = np.ascontiguousarray(table[:, present])
    scores = np.empty((len(present), *segments.shape), np.float32)
    for column, score in zip(table.T, scores, strict=True):
        _blur(column.take(segments), blur, score)
    if pixels is not None:
        moments = _colour_moments(segments, table, pixels)
        for plane in moments.reshape(-1, *moments.shape[2:]):
            _blur(plane, _COLOUR_BLUR, plane)
        _weigh_by_colour(scores, pixels, _local_colours(moments))
        for score in scores:
            _blur(score, _FINAL_BLUR * blur, score)
    return _best(scores, present + 1, segments)


def keep_clicks(classes: ClassImage, clicks: Array) -> None:
    """Give a small disc back to each (row, column, class from 1) of `clicks` that lost its class. Later ones win."""
    rows, columns, wanted = clicks[classes[clicks[:, 0], clicks[:, 1]] > 0].T
    lost, valid = classes[rows, columns] != wanted, classes > 0
    for row, column, label in zip(rows[lost].tolist(), columns[lost].tolist(), wanted[lost].tolist(), strict=True):
        cv2.circle(classes, (column, row), _CLICK_RADIUS, label, cv2.FILLED)
    classes[rows, columns] = wanted
    classes *= valid


def _blur(plane: Array, sigma: float, out: Array) -> None:
    side = 2 * round(3 * sigma) + 1
    cv2.GaussianBlur(plane, (side, side), sigma, out, borderType=cv2.BORDER_CONSTANT)


@kernel
def _colour_moments(segments: SegmentImage, table: Probabilities, pixels: Pixels) -> Array:
    """(classes, bands + 2, cell rows, cell columns): weighted sums of each band, of their squares, and of 1."""
    rows, columns, bands = pixels.shape
    moments = np.zeros((table.shape[1], bands + 2, -(-rows // CELL), -(-columns // CELL)), np.float32)
    run = np.zeros(bands + 2, np.float32)
    for row in range(rows):
        for column in range(columns):
            for band in range(bands):
                value = np.float32(pixels[row, column, band])
                run[band] += value
                run[bands] += value * value
            run[bands + 1] += 1
            segment, following = segments[row, column], column + 1
            if following % CELL and following < columns and segments[row, following] == segment:
                continue
            for label in range(table.shape[1] if segment else 0):
                weight = table[segment, label] ** 2 + np.float32(1e-4)
                for moment in range(bands + 2):
                    moments[label, moment, row // CELL, column // CELL] += weight * run[moment]
            run[:] = 0
    return moments


def _local_colours(moments: Array) -> Array:
    """(cell rows, cell columns, classes, bands + 2): each band's mean, the variance, and its cube root."""
    means = moments[:, :-1] / np.maximum(moments[:, -1:], 1e-12)
    variance = np.maximum(means[:, -1:] - (means[:, :-1] ** 2).sum(axis=1, keepdims=True), 0) / (means.shape[1] - 1)
    variance += _COLOUR_NOISE**2
    return np.concatenate([means[:, :-1], variance, np.cbrt(variance)], axis=1).transpose(2, 3, 0, 1).copy()


@kernel
def _weigh_by_colour(scores: Array, pixels: Pixels, colours: Array) -> None:
    """Multiply by the colour's likelihood (Student's t with two degrees of freedom, to the power 2/3); normalise."""
    rows, columns, bands = pixels.shape
    totals = np.empty(columns, np.float32)
    for row in range(rows):
        totals[:] = 1e-20
        for label in range(len(scores)):
            line, local = scores[label, row], colours[row // CELL, :, label]
            for column in range(columns):
                if line[column] < _NEGLIGIBLE / len(scores):
                    line[column] = 0
                    continue
                cell, distance = column // CELL, np.float32(0)
                for band in range(bands):
                    distance += (np.float32(pixels[row, column, band]) - local[cell, band]) ** 2
                line[column] *= local[cell, bands + 1] / (local[cell, bands] + distance / np.float32(bands))
                totals[column] += line[column]
        for label in range(len(scores)):
            for column in range(columns):
                scores[label, row, column] /= totals[column]


@kernel
def _best(scores: Array, names: Array, segments: SegmentImage) -> ClassImage:
    classes = np.zeros(segments.shape, np.int32)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            best = 0
            for label in range(1, len(scores)):
                if scores[label, row, column] > scores[best, row, column]:
                    best = label
            classes[row, column] = names[best] if segments[row, column] else 0
    return classes
