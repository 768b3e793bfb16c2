"""The report of a comparison of methods."""

from ..pipeline.comparison import Trial, best_of
from .page import new_plot, note, number, page, percent, picture, table, tag


def comparison_page(trials: list[Trial]) -> str:
    figure, axes = new_plot("Training samples per class", "Accuracy on held-out blocks (%)")
    for method in dict.fromkeys(trial.method for trial in trials):
        own = [trial for trial in trials if trial.method == method]
        means, deviations = [100 * trial.mean for trial in own], [100 * trial.deviation for trial in own]
        axes.errorbar([str(trial.size or "all") for trial in own], means, deviations, fmt="o-", capsize=3, label=method)
    figure.legend(frameon=False, loc="outside right upper")
    rows = []
    for trial in sorted(trials, key=lambda trial: (trial.size is None, trial.size, -trial.mean)):
        best = best_of(trials, trial.size)
        test = "best" if trial is best else number(trial.p_value(best))
        accuracy = percent(trial.mean, trial.deviation)
        rows.append((trial.method, trial.size or "all", accuracy, number(trial.seconds, 1), test))
    splits = f"{len(trials[0].accuracies)} random splits by spatial blocks, the same for every method"
    header = "Method", "Samples per class", "Accuracy, mean ± deviation", "Seconds per fit and test"
    return page(
        "Comparison of methods",
        note(f"{splits}; two fifths of the samples are tested."),
        picture(figure, "Accuracy by sample size"),
        tag("h2", "Results"),
        table((*header, "p against the best"), rows),
        note("p is from Welch's two-sided t-test. The splits share samples, so small values overstate the evidence."),
    )
