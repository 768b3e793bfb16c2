"""The training report: samples, cross-validation and learning curves."""

import numpy as np

from ...common.classes import legend_order
from ..assessment import matrix
from ..pipeline.fitting.training import TrainingResult
from ..pipeline.model.paragraph import paragraph
from ..training.validation import learning_curve
from .page import Html, bar, headlines, heat_map, named, new_plot, note, page, percent, picture, table, tag


def training_page(result: TrainingResult, *, given_objects: bool) -> str:
    model, validation, classes = result.model, result.validation, result.model.classes
    counts = matrix.confusion(validation.labels, validation.predicted(result.priors), len(classes))
    samples = np.bincount(result.sampled.training.labels, minlength=len(classes))
    rows = []
    for index in legend_order(classes):
        entry, held = classes[index], counts[index].sum()
        share, found = percent(result.priors.shares[index]), bar(matrix.ratio(counts[index, index], held))
        rows.append((named(entry), f"{samples[index]:,}", f"{held:,}", share, found))
    sizes = ("Labelled objects", f"{samples.sum():,}"), ("Held out", f"{len(validation.rows):,}")
    return page(
        "Training report",
        note(f"The method '{model.method.settings.method}', cross-validated by spatial blocks."),
        headlines([("Estimated accuracy", percent(result.accuracy)), *sizes]),
        tag(
            "p",
            "This estimate weighs each class by its share of the area, and describes places like those sampled. It "
            "tends to be a few points too high where samples avoid edges and mixed ground, and far too low where they "
            "are suggestions or corrections. With 20 samples per class it is easily 5 points off. For a figure to "
            "publish, use the Validate tab, or 'Draw validation sample' and 'Assess accuracy'.",
            class_="caution",
        ),
        tag("h2", "Samples per class"),
        table(("Class", "Objects", "Held out", "Share of the area", "Found when held out"), rows),
        tag("h2", "Held-out confusion matrix"),
        heat_map(counts, classes, "Your label", "Predicted"),
        note("Neighbouring samples, and all objects of one polygon, are held out together."),
        tag("h2", "Learning curve"),
        *(_losses(result) if model.method.trains_network else _by_samples(result)),
        tag("h2", "Method"),
        tag("p", paragraph(model, given_objects=given_objects)),
    )


def _losses(result: TrainingResult) -> list[Html]:
    figure, axes = new_plot("Step", "Loss")
    history = result.sampled.training.history
    for name, curve, style in (("training", history.training, "-"), ("held out", history.held_out, "o-")):
        if not curve:
            continue
        steps, losses = np.array(curve).T
        span = max(len(steps) // 40, 1)
        axes.plot(steps[span - 1 :], np.convolve(losses, np.ones(span) / span, "valid"), style, label=name)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    remark = "Where the held-out curve ends, those samples join the training."
    return [picture(figure, "Loss by training step"), note(remark)]


def _by_samples(result: TrainingResult) -> list[Html]:
    method = result.validated
    curve = learning_curve(method, result.sampled.training, result.folds, result.priors, method.run.seed)
    if len(curve) < 2:
        return [note("There are too few samples for a curve.")]
    figure, axes = new_plot("Labelled objects", "Estimated accuracy (%)")
    axes.plot([size for size, _ in curve], [100 * accuracy for _, accuracy in curve], "o-")
    remark = "While the curve still rises, more samples will help."
    return [picture(figure, "Accuracy by number of samples"), note(remark)]
