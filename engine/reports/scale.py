"""The plot of a semivariogram."""

from ..segmentation.semivariogram import ScaleEstimate
from .page import headlines, new_plot, note, page, picture, tag


def scale_page(estimate: ScaleEstimate, image: str) -> str:
    figure, axes = new_plot("Lag (pixels)", "Semivariance")
    axes.plot(estimate.semivariance)
    axes.axvline(estimate.lag, color="#d64830", linestyle="--")
    return page(
        "Scale estimate",
        note(f"The mean of the horizontal and vertical semivariance of {image}, in stretched grey levels."),
        headlines([("Window (pixels)", str(estimate.window)), ("Lag (pixels)", str(estimate.lag))]),
        tag("p", estimate.explain()),
        picture(figure, "Semivariance by lag"),
    )
