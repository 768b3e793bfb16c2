"""The training report: samples, cross-validation and learning curves."""

import numpy as np

from ..assessment import matrix
from ..training.course import Outcome
from ..training.validation import learning_curve
from .page import Html, bar, headlines, heat_map, named, new_plot, note, page, percent, picture, table, tag


def training_page(outcome: Outcome) -> str:
    model, validation, classes = outcome.model, outcome.validation, outcome.model.classes
    counts = matrix.confusion(validation.labels, validation.predicted(outcome.shares), len(classes))
    samples = np.bincount(outcome.examples.labels, minlength=len(classes))
    rows = (
        (
            named(entry),
            f"{samples[index]:,}",
            f"{counts[index].sum():,}",
            percent(outcome.shares.shares[index]),
            bar(matrix.ratio(counts[index, index], counts[index].sum())),
        )
        for index, entry in enumerate(classes)
    )
    return page(
        "Training report",
        note(f"The method '{model.method.recipe.method}', cross-validated by spatial blocks."),
        headlines(
            [
                ("Estimated accuracy", percent(outcome.accuracy)),
                ("Labelled objects", f"{samples.sum():,}"),
                ("Held out", f"{len(validation.rows):,}"),
            ]
        ),
        tag(
            "p",
            "This estimate weighs each class by its share of the area, and describes places like those sampled. It "
            "tends to be a few points too high where samples avoid edges and mixed ground, and far too low where they "
            "are suggestions or corrections. With 20 samples per class it is easily 5 points off. For a figure to "
            "publish, use 'Draw validation sample' and 'Assess accuracy'.",
            class_="caution",
        ),
        tag("h2", "Samples per class"),
        table(("Class", "Objects", "Held out", "Share of the area", "Found when held out"), rows),
        tag("h2", "Held-out confusion matrix"),
        heat_map(counts, classes, "Your label", "Predicted"),
        note("Neighbouring samples, and all objects of one polygon, are held out together."),
        tag("h2", "Learning curve"),
        *(_losses(outcome) if outcome.curves else _by_samples(outcome)),
        tag("h2", "Method"),
        tag("p", model.paragraph()),
    )


def _losses(outcome: Outcome) -> list[Html]:
    figure, axes = new_plot("Step", "Loss")
    for name, curve in outcome.curves.items():
        steps, losses = np.array(curve).T
        span = max(len(steps) // 40, 1)
        axes.plot(
            steps[span - 1 :],
            np.convolve(losses, np.ones(span) / span, "valid"),
            "-" if name == "training" else "o-",
            label=name,
        )
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return [
        picture(figure, "Loss by training step"),
        note("Where the held-out curve ends, those samples join the training."),
    ]


def _by_samples(outcome: Outcome) -> list[Html]:
    curve = learning_curve(
        outcome.model.method, outcome.examples.arrays, outcome.examples.labels, outcome.folds, outcome.shares
    )
    if len(curve) < 2:
        return [note("There are too few samples for a curve.")]
    figure, axes = new_plot("Labelled objects", "Estimated accuracy (%)")
    axes.plot([size for size, _ in curve], [100 * accuracy for _, accuracy in curve], "o-")
    return [
        picture(figure, "Accuracy by number of samples"),
        note("While the curve still rises, more samples will help."),
    ]
