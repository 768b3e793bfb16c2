"""`osa-cnn` at quick effort: its patches are pooled from feature maps that all patches of a tile share.

Patches overlap a lot, so this is much faster than one pass per patch, and each patch sees more of its surroundings. The
encoder stays frozen.
"""

import itertools

import numpy as np
from torch import Tensor, nn

from ...models.osa_cnn import PooledOsaNetwork
from ..core import bands, feedback
from ..core.arrays import Array, PixelPlaces, Pixels, Sizes, converted
from ..features.encoder_maps import encoder_maps
from ..patches.pooling import patch_means
from ..segmentation.segmented_image import SegmentedImage
from ..training.loop import Schedule
from .encoders import LIGHT
from .osa_cnn import OsaCnn
from .patch_network import Cutter
from .shipped_encoder import frozen_encoder

_ZOOM = 2  # for the patch itself, most of which are a few pixels wide
_SURROUNDINGS = 12  # pixels added to its side
_RATIO_BANDS = 4


class SharedOsaCnn(OsaCnn):
    """The OSA-CNN method on shared feature maps.

    A view is (objects, patches, features): the means over the patch, then those over its surroundings.
    """

    @property
    def encoders(self) -> tuple[str, ...]:
        return (LIGHT.name,)

    @property
    def mapping_batch(self) -> int:
        return 512

    @property
    def surroundings(self) -> int:
        """Nothing is added to a patch's side, because its surroundings are pooled separately."""
        return 0

    def network_in_words(self) -> str:
        gate = ", weighed by squeeze and excitation," if self.settings.squeeze_excitation else ""
        return (
            "In place of the paper's GoogLeNet on each patch, the maps of a frozen ImageNet-pretrained "
            f"EfficientNet-Lite0 and band statistics were averaged over each patch and its surroundings{gate} "
            "and classified by two dense layers."
        )

    def training_in_words(self) -> list[str]:
        return [f"These were trained with AdamW for {self._record.steps:,} steps."] if self._record else []

    def build(self) -> nn.Module:
        statistics = _band_planes(np.zeros((1, 1, len(self.bands)), np.uint8)).shape[2]
        return PooledOsaNetwork(2 * (statistics + LIGHT.width), self.classes, self.settings.squeeze_excitation)

    def _pretrain(self, body: nn.Module | None) -> bool:
        feedback.log("Training starts from the features of the shipped encoder, which stays frozen.")
        return True

    def schedule(self) -> Schedule:
        return Schedule(300, 128, 3e-3)

    def cutter(self, image: SegmentedImage) -> Cutter:
        colour, count = bands.select_bands(image.pixels, bands.colour_bands(self.roles)), len(self.bands)
        enlarged = encoder_maps(colour, frozen_encoder(self.run.device, single_pass=True), _ZOOM)
        plain = encoder_maps(colour, frozen_encoder(self.run.device))
        planes = _band_planes(image.pixels[..., self.bands])

        def pooled(centres: PixelPlaces, sides: Sizes, view: int) -> Array:
            columns = []
            for maps, margin in ((enlarged, 0), (plain, _SURROUNDINGS)):
                statistics = patch_means(planes, 1, centres, sides + margin)
                means, squares = statistics[:, :count], statistics[:, count : 2 * count]
                squares[:] = np.sqrt(np.maximum(squares - means**2, 0))  # now standard deviations
                columns += [
                    statistics,
                    *(patch_means(level, stride, centres, sides + margin) for level, stride in maps),
                ]
            return converted(np.hstack(columns), np.float16)

        return pooled

    def network_input(self, patches: Tensor, side: int) -> Tensor:
        return patches.float()

    def augmented(self, views: list[Tensor]) -> list[Tensor]:
        """The views, unchanged. The network's dropout replaces rotations and flips."""
        return [view.float() for view in views]


def _band_planes(pixels: Pixels) -> Array:
    """The bands in -1..1, their squares, and the normalised difference of each pair among the first few."""
    values = pixels.astype(np.float32) / 128 - 1
    pairs = itertools.combinations(np.moveaxis(values[..., :_RATIO_BANDS], 2, 0), 2)
    planes = np.dstack([values, values**2, *((one - other) / (one + other + 2.1) for one, other in pairs)])
    return np.ascontiguousarray(planes)  # once, not for each batch
