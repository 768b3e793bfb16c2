"""Trees and logistic regression, against scikit-learn's."""

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from clickcover.engine.classifiers.extra_trees import grow
from clickcover.engine.classifiers.forest import Forest
from clickcover.engine.classifiers.logistic import fit_logistic
from clickcover.engine.core.probabilities import softmax


def overlapping_classes(count, seed):
    """Classes 0, 1 and 3, of unequal size, in 16 columns of which 3 tell them apart."""
    random = np.random.default_rng(seed)
    labels = random.choice([0, 1, 3], count, p=[0.6, 0.3, 0.1])
    return (random.normal(size=(count, 16)) + 2 * np.eye(16)[labels]).astype(np.float32), labels


def test_stored_trees_answer_as_scikit_learn_does():
    random = np.random.default_rng(0)
    features, labels = random.normal(size=(500, 8)).astype(np.float32), random.choice([0, 1, 3], 200)
    fitted = RandomForestClassifier(20, min_samples_leaf=2, random_state=0).fit(features[:200], labels)
    votes = Forest.restored(Forest.of(fitted, 4).arrays(), 8, 4).predict(features)
    assert np.allclose(votes[:, [0, 1, 3]], fitted.predict_proba(features), atol=1e-5) and not votes[:, 2].any()


def test_extra_trees_vote_as_those_of_scikit_learn_do():
    (features, labels), (unseen, _) = overlapping_classes(200, 0), overlapping_classes(500, 1)
    theirs = ExtraTreesClassifier(500, max_features=12, class_weight="balanced", random_state=0).fit(features, labels)
    ours = Forest.restored(grow(features, labels, 4, 500, 0).arrays(), 16, 4)
    assert np.allclose(ours.predict(features), np.eye(4)[labels], atol=1e-4)
    # Two forests of 500 trees differ by 0.015 on average by chance alone.
    assert np.abs(ours.predict(unseen)[:, [0, 1, 3]] - theirs.predict_proba(unseen)).mean() < 0.02


def test_rows_that_no_split_can_part_share_their_leaf_by_class_weight():
    features = np.array([[0], [0], [1], [1]], np.float32)
    assert np.allclose(grow(features, np.array([0, 1, 1, 1]), 2, 3, 0).predict(features[1:3]), [[0.75, 0.25], [0, 1]])


def test_logistic_regression_with_few_and_repeated_rows_against_scikit_learn():
    generator, labels = np.random.default_rng(0), np.arange(200) % 3
    features = generator.normal(size=(200, 300)) + 0.2 * generator.normal(size=(3, 300))[labels]
    rows = np.r_[:40, :5]
    weights, offsets = fit_logistic(features[rows], labels[rows], 0.05)
    theirs = LogisticRegression(C=0.05, class_weight="balanced", tol=1e-8).fit(features[rows], labels[rows])
    assert np.allclose(softmax(features @ weights + offsets), theirs.predict_proba(features), atol=0.01)


def test_logistic_regression_against_scikit_learn():
    features, labels = overlapping_classes(200, 0)
    weights, offsets = fit_logistic(features, labels, 0.05)
    theirs = LogisticRegression(C=0.05, class_weight="balanced", tol=1e-8).fit(features, labels)
    assert np.allclose(softmax(features @ weights + offsets), theirs.predict_proba(features), atol=0.01)
