"""`emmcnn` (Zhang et al. 2020): DenseNets on several windows, fused with the features of a multiresolution object."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from torch import nn

from ...models.densenet import DenseNet
from ...models.emmcnn import EmmcnnNetwork
from ..core import feedback
from ..core.arrays import FeatureTable, Mask, ObjectIds, Pixels
from ..features.classic import classic_features_of, classic_names
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation import segmenters
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from .citations import ZHANG_2020
from .patch_network import PatchNetwork, windows_in_words
from .settings import MethodSettings

_FEATURES = ("mean_", "sd_", "shape_idx", "compact", "len_width", "density", "glcm_", "ndvi", "ndwi")


class Emmcnn(PatchNetwork):
    """The EMMCNN method: it classifies ETPS superpixels from several windows and from object features."""

    summary = "EMMCNN, DenseNets on several windows fused by attention with object features (after Zhang et al. 2020)"
    citation = ZHANG_2020

    @classmethod
    def adapt(cls, settings: MethodSettings, windows: Iterable[tuple[Pixels, Mask]]) -> MethodSettings:
        return replace(super().adapt(settings, windows), pooled_fusion=True)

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
            feedback.log("The image has no near-infrared band, so EMMCNN runs without NDVI, NDWI and false colour.")
        return names

    @property
    def depth(self) -> int:
        return 2 if self.settings.quick else 5

    def details(self) -> list[str]:
        networks = (
            f"Each DenseNet had 4 blocks of {self.depth} layers. The features were those of multiresolution objects "
            f"at scale {segmenters.default_settings('mrs').scale:g}."
        )
        return [windows_in_words(self.windows, self.input_sides), networks, *super().details()]

    def segmentation(self) -> SegmentationSettings:
        return SegmentationSettings("etps", size=10.0)

    def build(self) -> nn.Module:
        networks = [DenseNet(len(self.bands), self.depth, 0.0 if self.settings.quick else 0.2) for _ in self.windows]
        return EmmcnnNetwork(networks, len(self.feature_names), self.classes, pooled=self.settings.pooled_fusion)

    def schedule(self) -> Schedule:
        return Schedule(500, 48, 4e-3) if self.settings.quick else Schedule(10_000, 128, 1e-3)

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        return centred(image.objects, objects, self.windows)

    def features(self, image: SegmentedImage) -> FeatureTable:
        """The features of the multiresolution object that each superpixel lies in."""
        larger = segmenters.segment(image.pixels, image.valid, segmenters.default_settings("mrs"), self.roles)
        columns, holders = classic_features_of(image, larger), larger[tuple(image.objects.inside_points.T)]
        return np.column_stack([columns[name][holders] for name in self.feature_names]).astype(np.float32)
