"""The report of a comparison of methods."""

from ..pipeline.fitting.comparison import Share, Trial, best_of, p_against_smaller
from .page import new_plot, note, number, page, percent, picture, table, tag

_BY_BLOCKS = "random splits by spatial blocks, the same for every method; two fifths of the samples are tested."
_AT_RANDOM = (
    "random draws of each share, the same for every method, tested on all other samples (Fu et al. 2018). "
    "Neighbouring samples are used for both training and testing, so the accuracy is higher than in a new area."
)


def comparison_page(trials: list[Trial]) -> str:
    at_random = isinstance(trials[0].size, Share)
    size_title = "Share of the samples trained on" if at_random else "Training samples per class"
    figure, axes = new_plot(size_title, "Accuracy on held-out samples (%)")
    for method in dict.fromkeys(trial.method for trial in trials):
        same_method = [trial for trial in trials if trial.method == method]
        means, deviations = (
            [100 * trial.mean for trial in same_method],
            [100 * trial.deviation for trial in same_method],
        )
        axes.errorbar(
            [str(trial.size_name) for trial in same_method], means, deviations, fmt="o-", capsize=3, label=method
        )
    figure.legend(frameon=False, loc="outside right upper")
    rows, sizes = [], [trial.size for trial in trials]
    for trial in sorted(trials, key=lambda trial: (sizes.index(trial.size), -trial.mean)):
        best = best_of(trials, trial.size)
        test = "best" if trial is best else number(trial.p_value(best))
        accuracy = percent(trial.mean, trial.deviation)
        gain = number(p_against_smaller(trials, trial))
        rows.append((trial.method, trial.size_name, accuracy, number(trial.seconds, 1), test, gain))
    header = "Method", size_title, "Accuracy, mean ± deviation", "Seconds per fit and test"
    return page(
        "Comparison of methods",
        note(f"{len(trials[0].accuracies)} {_AT_RANDOM if at_random else _BY_BLOCKS}"),
        picture(figure, "Accuracy by sample size"),
        tag("h2", "Results"),
        table((*header, "p against the best", "p against the smaller size"), rows),
        note("p is from Welch's two-sided t-test. The splits share samples, so small values overstate the evidence."),
    )
