"""The baselines of Fu et al. (2018): a random forest or a support vector machine on classic object features."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from ..classifiers.forest import Forest
from ..classifiers.svm import PairwiseSvm
from ..core.arrays import FeatureTable, NamedArrays, Probabilities
from ..core.probabilities import normalised
from ..features.classic import classic_features_of, classic_names
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.segmenters import default_settings
from ..segmentation.settings import SegmentationSettings
from .citations import FU_2018
from .tabular import FeatureRows, LabelledRows, Tabular

_TREES, _FOLD_TREES = 479, 100


class _Classic(Tabular):
    """The base of both baselines: multiresolution objects with spectral, shape and texture features."""

    citation = FU_2018
    uses_device = False

    @property
    def width(self) -> int:
        return len(classic_names(self.roles))

    def segmentation(self) -> SegmentationSettings:
        return default_settings("mrs")

    def features(self, image: SegmentedImage) -> FeatureTable:
        return np.column_stack(list(classic_features_of(image, image.segments).values())).astype(np.float32)


class RandomForest(_Classic):
    summary = "a random forest of 479 trees on spectral, shape, GLCM and GLDV features (after Fu et al. 2018)"

    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> Forest:
        trees = _FOLD_TREES if is_fold else _TREES
        forest = RandomForestClassifier(trees, class_weight="balanced", random_state=self.run.seed)
        return Forest.of(forest.fit(rows.features, rows.labels), self.classes)

    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> Forest:
        return Forest.restored(stored, rows.features.shape[1], self.classes)

    def predict(self, examples: FeatureRows) -> Probabilities:
        return normalised(super().predict(examples) + 1e-3)


class SupportVectors(_Classic):
    summary = (
        "a support vector machine with a radial kernel and a grid search, on spectral, shape, GLCM and GLDV "
        "features (after Fu et al. 2018)"
    )

    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> PairwiseSvm:
        return PairwiseSvm.fit(rows.features, rows.labels, self.classes, self.run.seed)

    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> PairwiseSvm:
        return PairwiseSvm.restored(stored, rows.features, rows.labels, self.classes)
