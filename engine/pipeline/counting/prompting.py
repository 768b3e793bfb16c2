"""The candidates that SAM gives at the prompts of an image. Each prompt is decoded once, and kept on disk."""

import contextlib
import threading

import numpy as np

from ....common import weights
from ....common.cache import cache_entry, digest
from ....common.errors import OutputError
from ....models.sam import CELL_PIXELS
from ...core.arrays import Array, PixelPlaces
from ...core.grid import Box
from ...instances.candidates import Candidates
from ...io import token_cache
from ...methods.encoders.arithmetic import arithmetic
from ..tiling.cache import TileCache
from . import sam_network
from .embedding import Embedding

BLOCK_CELLS = 32  # the prompts of such a block share one file
_PROMPTS_AT_ONCE = 128
_LOCKS = [threading.Lock() for _ in range(61)]  # so that two threads do not decode the same block


class _Stored:
    """A block's file: packed candidates, and the numbers of all prompts that were `tried`."""

    def __init__(self, **arrays: Array) -> None:
        vars(self).update(arrays)


def candidates_at(embedding: Embedding, prompts: PixelPlaces, side: int) -> Candidates:
    """The candidates for prompts in the middles of these cells, from crops of `side` cells."""
    blocks, block_of, counts = np.unique(prompts // BLOCK_CELLS, axis=0, return_inverse=True, return_counts=True)
    parts = {}
    # A tile's own block comes first, because other threads are probably at work on those around it.
    for index in np.argsort(-counts, kind="stable"):
        block = tuple(blocks[index].tolist())
        with _LOCKS[hash(block) % len(_LOCKS)]:
            parts[block] = _in_block(embedding, block, prompts[block_of == index], side)
    return Candidates.joined([Candidates.none(), *(parts[block] for block in sorted(parts))])


def _in_block(embedding: Embedding, block: tuple[int, ...], prompts: PixelPlaces, side: int) -> Candidates:
    name = digest(embedding.image.version(), embedding.stretch, arithmetic(embedding.device), block, side)
    cache, known, tried = None, Candidates.none(), np.empty(0, int)
    with contextlib.suppress(OutputError):  # without a cache, it only takes longer
        cache = TileCache(cache_entry("masks", digest(weights.MODELS["sam"].sha256)))
    if cache and (stored := cache.load(name, _Stored)):
        tried = vars(stored).pop("tried")
        known = Candidates.unpacked(**vars(stored))
    if len(new := prompts[~np.isin(_numbers(prompts), tried)]):
        known = Candidates.joined([known, *_decoded(embedding, new, side)])
        if cache:
            with contextlib.suppress(OutputError):
                cache.save(name, _Stored(tried=np.append(tried, _numbers(new)), **known.packed()))
            token_cache.note_write(cache.folder)
    order = np.argsort(_numbers(known.prompts), kind="stable")
    return known[order[np.isin(_numbers(known.prompts[order]), _numbers(prompts))]]


def _decoded(embedding: Embedding, prompts: PixelPlaces, side: int) -> list[Candidates]:
    reach = Box(*prompts.min(axis=0).tolist(), *(prompts.max(axis=0) + 1).tolist()).grown(side // 2)
    box = embedding.around(Box(*(edge * CELL_PIXELS for edge in reach)), side)
    cells, parts = embedding.cells(box), []
    for start in range(0, len(prompts), _PROMPTS_AT_ONCE):
        some = prompts[start : start + _PROMPTS_AT_ONCE]
        masks = sam_network.decode(cells, box, (some[:, ::-1] + 0.5) * CELL_PIXELS, side, embedding.device)
        parts.append(Candidates.of(masks, np.repeat(some, len(masks) // len(some), axis=0), embedding.mask_box))
    return parts


def _numbers(prompts: PixelPlaces) -> PixelPlaces:
    """The number of each cell within its block."""
    return np.asarray(prompts % BLOCK_CELLS @ np.array([BLOCK_CELLS, 1]))
