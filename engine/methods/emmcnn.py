"""`emmcnn` (Zhang et al. 2020): DenseNets on several windows, fused with the features of a multiresolution object."""

from functools import cached_property

import numpy as np
from torch import nn

from ...models.emmcnn import EmmcnnNetwork
from .. import reporting
from ..arrays import Array
from ..features.classic import classic_names, scene_features
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation import segmenters
from ..segmentation.settings import Segmenting
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .patch_network import PatchNetwork

_FEATURES = ("mean_", "sd_", "shape_idx", "compact", "len_width", "density", "glcm_", "ndvi", "ndwi")


class Emmcnn(PatchNetwork):
    summary = "EMMCNN, DenseNets on several windows fused by attention with object features (after Zhang et al. 2020)"

    @property
    def windows(self) -> list[int]:
        return [16, 48] if self.recipe.quick else [64, 88, 112]

    @property
    def input_sides(self) -> list[int]:
        return [16, 16] if self.recipe.quick else self.windows

    @cached_property
    def feature_names(self) -> list[str]:
        names = [name for name in classic_names(self.roles) if name.startswith(_FEATURES)]
        if "ndvi" not in names:
            reporting.log("The image has no near-infrared band, so EMMCNN goes without NDVI, NDWI and false colour.")
        return names

    def segmenting(self) -> Segmenting:
        return Segmenting("etps", size=10.0)

    def build(self) -> nn.Module:
        depth, dropout = (2, 0.0) if self.recipe.quick else (5, 0.2)
        return EmmcnnNetwork(len(self.bands), len(self.windows), len(self.feature_names), self.classes, depth, dropout)

    def schedule(self) -> Schedule:
        return Schedule(500, 48, 4e-3) if self.recipe.quick else Schedule(10_000, 128, 1e-3)

    def place(self, scene: Scene, objects: Array) -> Placement:
        return centred(scene.objects, objects, self.windows)

    def object_features(self, scene: Scene, objects: Array) -> Array:
        def compute() -> dict[str, Array]:
            larger = segmenters.segment(scene.pixels, scene.valid, self.roles, segmenters.default_settings("mrs"))
            features, (rows, columns) = scene_features(scene, larger), scene.objects.inside_points.T
            return {"features": np.column_stack([features[name] for name in self.feature_names])[larger[rows, columns]]}

        return scene.remember("features-Emmcnn", compute)["features"][objects].astype(np.float32)
