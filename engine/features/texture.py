"""Texture from each object's grey-level co-occurrence matrix (GLCM) and difference vector (GLDV)."""

import numpy as np

from ..core.arrays import Array, Pixels, SegmentImage, kernel

LEVELS = 32
_NAMES = [f"glcm_{name}" for name in ("mean", "sd", "contr", "diss", "homog", "asm", "ent", "corr")]
_NAMES += [f"gldv_{name}" for name in ("mean", "contr", "asm", "ent")]


def texture_features(segments: SegmentImage, count: int, pixels: Pixels) -> dict[str, Array]:
    """From the mean of the bands in 32 levels: neighbours at one pixel, in all directions, both in the object."""
    grey = (pixels.mean(axis=2, dtype=np.float32) * (LEVELS / 256)).astype(np.uint8)
    order = np.argsort(segments.ravel(), kind="stable")
    ends = np.cumsum(np.bincount(segments.ravel(), minlength=count + 1))
    return dict(zip(_NAMES, _textures(segments, grey, order, ends).T, strict=True))


@kernel
def _textures(segments: SegmentImage, grey: Array, order: Array, ends: Array) -> Array:
    rows, columns = segments.shape
    features = np.zeros((len(ends), 12))
    matrix, differences = np.zeros((LEVELS, LEVELS)), np.zeros(LEVELS)
    for label in range(1, len(ends)):
        matrix[:], differences[:] = 0, 0
        for pixel in order[ends[label - 1] : ends[label]]:
            row, column = divmod(pixel, columns)
            for down, across in ((0, 1), (1, 1), (1, 0), (1, -1)):
                if (
                    row + down < rows
                    and 0 <= column + across < columns
                    and segments[row + down, column + across] == label
                ):
                    matrix[grey[row, column], grey[row + down, column + across]] += 1
                    matrix[grey[row + down, column + across], grey[row, column]] += 1
        if ends[label] > ends[label - 1] and matrix.sum() == 0:  # a lone pixel is its own neighbour
            level = grey.ravel()[order[ends[label - 1]]]
            matrix[level, level] = 1
        total, out, square, product = max(matrix.sum(), 1), features[label], 0.0, 0.0
        for i in range(LEVELS):
            for j in range(LEVELS):
                p = matrix[i, j] / total
                if p > 0:
                    out[0] += p * i
                    square += p * i * i
                    product += p * i * j
                    out[2] += p * (i - j) ** 2
                    out[3] += p * abs(i - j)
                    out[4] += p / (1 + (i - j) ** 2)
                    out[5] += p * p
                    out[6] -= p * np.log(p)
                    differences[abs(i - j)] += p
        variance = max(square - out[0] ** 2, 0)
        out[1], out[7] = np.sqrt(variance), (product - out[0] ** 2) / variance if variance > 1e-9 else 1
        out[8], out[9] = out[3], out[2]  # equal by definition; the papers list both
        for p in differences:
            if p > 0:
                out[10] += p * p
                out[11] -= p * np.log(p)
    return features
