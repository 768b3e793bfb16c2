"""SAM 2.1's plain automatic masks, as the peer of counting: the library's own model, on whole windows of 1024 pixels.

The limits are the defaults of SAM 2's automatic mask generator. That generator also enlarges every mask to the image's
size before it tests it. This one does not, which makes it faster.
"""

import numpy as np
import shapely
import torch

from ..common import weights
from ..engine.core.arrays import Geometries, Pixels
from ..engine.core.grid import Box
from ..engine.instances.masks import outline, overlap
from ..engine.instances.prompts import NARROW, lattice
from ..models import sam

_SIDE, _BATCH = 1024, 16
_QUALITY, _STABILITY, _BOX_OVERLAP = 0.8, 0.95, 0.7


@torch.inference_mode()
def automatic_masks(pixels: Pixels) -> Geometries:
    """The outlines in an image's pixels, from prompts as dense as those of counting."""
    model, outlines, qualities = sam.pretrained(weights.folder("sam")), [], []
    for window in Box(0, 0, *pixels.shape[:2]).blocks(_SIDE):
        image, (rows, columns) = torch.zeros(1, 3, _SIDE, _SIDE), window.shape
        values = torch.from_numpy(pixels[window.top : window.bottom, window.left : window.right]) / 255
        image[0, :, :rows, :columns] = ((values - torch.tensor(sam.MEAN)) / torch.tensor(sam.DEVIATION)).permute(
            2, 0, 1
        )
        embeddings = model.get_image_embeddings(image)
        cells = lattice(Box(0, 0, rows // sam.CELL_PIXELS, columns // sam.CELL_PIXELS), NARROW)
        for points in torch.from_numpy((cells[:, ::-1] + 0.5) * sam.CELL_PIXELS).float().split(_BATCH):
            answer = model(image_embeddings=embeddings, input_points=points[None, :, None])
            logits, quality = answer.pred_masks.flatten(0, 2), answer.iou_scores.flatten()
            stability = (logits > 1).sum((1, 2)) / (logits > -1).sum((1, 2))
            for index in torch.nonzero((quality > _QUALITY) & (stability >= _STABILITY))[:, 0]:
                outlines.append(outline(logits[index].numpy(), np.array(window[:2]) // 4))
                qualities.append(float(quality[index]))
    ordered, kept = np.array(outlines, object)[np.argsort(qualities)[::-1]], list[int]()
    boxes = shapely.envelope(ordered)
    for index, box in enumerate(boxes):
        if box.area and (overlap(boxes[kept], box) <= _BOX_OVERLAP).all():
            kept.append(index)
    return np.asarray(ordered[kept])
