"""Joining patches' answers: across two scales, and by vote (Wang et al. 2021, II-C)."""

import numpy as np

from ..core.arrays import Array, Probabilities


def fuse_scales(fine: Probabilities, coarse: Probabilities, trusted: float) -> Probabilities:
    """Keep the fine result if the two agree or it is the more probable (rule 1), or if it is trusted (rule 2).

    Otherwise take the coarse one (rule 3). Classes are on the last axis.
    """
    certainty = fine.max(axis=-1)
    agree = fine.argmax(axis=-1) == coarse.argmax(axis=-1)
    keep = agree | (certainty >= coarse.max(axis=-1)) | (certainty >= trusted)
    return np.where(keep[..., None], fine, coarse)


def vote(probabilities: Array, counts: Array, *, shares: bool = True) -> Probabilities:
    """Each object's probabilities, from (objects, patches, classes). The class of most votes leads; means break ties.

    They are the patches' mean where that has the same leader. Elsewhere they are the shares of the votes, with the
    mean as one more voter. Without `shares`, which older model files need, the two leaders' means are swapped.
    """
    real = (np.arange(probabilities.shape[1]) < counts[:, None])[..., None]
    mean = (probabilities * real).sum(axis=1) / counts[:, None]
    votes = ((probabilities.argmax(axis=2)[..., None] == np.arange(mean.shape[1])) & real).sum(axis=1)
    rows, winner, top = np.arange(len(mean)), (votes + mean / 2).argmax(axis=1), mean.argmax(axis=1)
    if shares:
        mean = np.where((winner == top)[:, None], mean, (votes + mean) / (counts[:, None] + 1))
    else:
        mean[rows, winner], mean[rows, top] = mean[rows, top], mean[rows, winner]
    return np.asarray(mean, np.float32)
