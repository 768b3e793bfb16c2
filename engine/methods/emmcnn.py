"""`emmcnn` (Zhang et al. 2020): DenseNets on several windows, fused with the features of a multiresolution object."""

from functools import cached_property

import numpy as np
from torch import nn

from ...models.emmcnn import EmmcnnNetwork
from ..core import feedback
from ..core.arrays import FeatureTable, ObjectIds
from ..features.classic import classic_features_of, classic_names
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation import segmenters
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from .patch_network import PatchNetwork

_FEATURES = ("mean_", "sd_", "shape_idx", "compact", "len_width", "density", "glcm_", "ndvi", "ndwi")


class Emmcnn(PatchNetwork):
    summary = "EMMCNN, DenseNets on several windows fused by attention with object features (after Zhang et al. 2020)"

    @property
    def windows(self) -> list[int]:
        return [16, 48] if self.settings.quick else [64, 88, 112]

    @property
    def input_sides(self) -> list[int]:
        return [16, 16] if self.settings.quick else self.windows

    @cached_property
    def feature_names(self) -> list[str]:
        names = [name for name in classic_names(self.roles) if name.startswith(_FEATURES)]
        if "ndvi" not in names:
            feedback.log("The image has no near-infrared band, so EMMCNN goes without NDVI, NDWI and false colour.")
        return names

    def segmentation(self) -> SegmentationSettings:
        return SegmentationSettings("etps", size=10.0)

    def build(self) -> nn.Module:
        depth, dropout = (2, 0.0) if self.settings.quick else (5, 0.2)
        return EmmcnnNetwork(len(self.bands), len(self.windows), len(self.feature_names), self.classes, depth, dropout)

    def schedule(self) -> Schedule:
        return Schedule(500, 48, 4e-3) if self.settings.quick else Schedule(10_000, 128, 1e-3)

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        return centred(image.objects, objects, self.windows)

    def features(self, image: SegmentedImage) -> FeatureTable:
        """Of the multiresolution object that each superpixel lies in."""
        larger = segmenters.segment(image.pixels, image.valid, segmenters.default_settings("mrs"), self.roles)
        columns, holders = classic_features_of(image, larger), larger[tuple(image.objects.inside_points.T)]
        return np.column_stack([columns[name][holders] for name in self.feature_names]).astype(np.float32)
