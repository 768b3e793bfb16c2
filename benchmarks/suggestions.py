"""'Suggest next' with a simulated user, against random clicks.

From the first 5 clicks per class of a draw, the user answers with the class that covers at least 60% of the object.
If there is no such class, the question is skipped but still counts. The last map is made by `map`, and scored.
"""

from pathlib import Path

import numpy as np

from ..common import encoder_choice
from ..engine.core.arrays import Array
from ..engine.labelling import suggestions
from ..engine.labelling.live_model import LiveModel
from ..engine.labelling.session import Session
from ..engine.reports.page import new_plot
from .common import DRAWS_OF_20, FIVE, Scene, header, pair, parser, row, scored_row, scratch
from .mapping import map_clicks, open_session

_START, _END, _PURE = 5, 20, 0.6
_SIZES = (5, 8, 11, 14, 17, 20)


class SimulatedUser:
    """A user who answers each suggestion from the scene's truth."""

    def __init__(self, scene: Scene, session: Session) -> None:
        self._session, truth = session, scene.truth().astype(int)
        self.classes = int(truth.max())
        cells = session.area.segments.astype(np.int64) * (self.classes + 1) + truth
        self._cover = np.bincount(cells.ravel(), minlength=len(session.area.sizes) * (self.classes + 1)).reshape(
            -1, self.classes + 1
        )[:, 1:]

    def fit(self, points: Array, codes: Array) -> LiveModel:
        fit = self._session.fit(points, codes.astype(int) - 1, self.classes)
        if fit is None:
            raise ValueError("A draw has fewer than two classes.")
        return fit

    def accuracy(self, fit: LiveModel) -> float:
        return float(self._cover[np.arange(len(self._cover)), fit.labels].sum() / self._cover.sum())

    def answer_questions(self, points: Array, codes: Array) -> tuple[Array, Array, list[float], LiveModel]:
        """The samples in the end, the live map's accuracy at each of the sizes, and the last fit."""
        area, fit, skipped = self._session.area, self.fit(points, codes), np.empty(0, int)
        curve = [self.accuracy(fit)]
        for asked in range(_START * self.classes + 1, _END * self.classes + 1):
            best = suggestions.best_question(fit, fit.area, skipped) or 0
            if self._cover[best].max() >= _PURE * area.sizes[best]:
                points, codes = (
                    np.vstack([points, area.position(best)]),
                    np.append(codes, self._cover[best].argmax() + 1),
                )
                fit = self.fit(points, codes)
            else:
                skipped = np.append(skipped, best)
            if asked / self.classes in _SIZES:
                curve.append(self.accuracy(fit))
        return points, codes, curve, fit


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--plot", type=Path, default=Path("suggestions.png"))
    arguments.add_argument("--encoder", default="auto", choices=encoder_choice.CHOICES)
    options = arguments.parse_args()
    scores = np.zeros((len(FIVE), len(DRAWS_OF_20), 2))
    gaps, errors = np.zeros((2, len(FIVE), len(DRAWS_OF_20)))
    curves: dict[str, list[list[float]]] = {"suggested": [], "random": []}
    with scratch() as folder:
        for index, scene in enumerate(Scene(options.scenes / name) for name in FIVE):
            session = open_session(scene, options.encoder)
            user = SimulatedUser(scene, session)
            for number, draw in enumerate(DRAWS_OF_20):
                points, codes, curve, fit = user.answer_questions(*scene.points(draw, _START))
                curves["suggested"].append(curve)
                curves["random"].append([user.accuracy(user.fit(*scene.points(draw, size))) for size in _SIZES])
                found = map_clicks(scene, (points, codes), folder, encoder=options.encoder)["scores"]
                scores[index, number], errors[index, number] = found[:2], found.calibration_error
                estimate = fit.expected_accuracy(fit.validation(), session.area.sizes)
                gaps[index, number] = (estimate or np.nan) - curve[-1]
    header("20 questions per class", *FIVE, "Mean", "Mean, in four digits")
    scored_row("three draws", scores.mean(axis=1).tolist(), pair(scores.mean(axis=(0, 1)), 4))
    row(
        "the panel's estimate minus truth, in points",
        *(f"{100 * gap:+.1f}" for gap in (*gaps.mean(axis=1), gaps.mean())),
    )
    row("expected calibration error", *(pair([error]) for error in (*errors.mean(axis=1), errors.mean())))
    header("Live map's overall accuracy, by clicks per class", *map(str, _SIZES))
    figure, axes = new_plot("Clicks or questions per class", "Overall accuracy (%), five scenes")
    for name, curve_of_each in curves.items():
        row(name, *(pair([value]) for value in np.mean(curve_of_each, axis=0)))
        axes.plot(_SIZES, 100 * np.mean(curve_of_each, axis=0), "o-", label=name)
    axes.set_xticks(_SIZES)
    axes.legend(frameon=False)
    figure.savefig(options.plot, dpi=100)
    return 0
