"""How a map was made, in words that can go into a paper. It says only what ran."""

from ...core import bands
from ...segmentation.settings import SegmentationSettings
from .model import Model

_SEGMENTERS = {
    "hbc": "edge-constrained region merging after HBC-SEG (Wang and Li 2014)",
    "mrs": "multiresolution segmentation (Baatz and Schäpe 2000)",
    "slic": "SLIC (Achanta et al. 2012)",
    "slico": "SLICO (Achanta et al. 2012)",
    "seeds": "SEEDS (Van den Bergh et al. 2015)",
    "islic": "improved SLIC (Li et al. 2022)",
    "etps": "ETPS, as in Zhang et al. (2020)",
}


def paragraph(model: Model, *, given_objects: bool) -> str:
    method, needs = model.method, model.method.settings.layer_needs
    pixels = f", {model.pixel_size:.3g} m pixels" if model.pixel_size else ""
    if model.pixel_size and model.image_pixel_size and abs(model.pixel_size / model.image_pixel_size - 1) > 0.1:
        pixels = f", {model.image_pixel_size:.3g} m pixels resampled to {model.pixel_size:.3g} m"
    sentences = [
        f"The image ({bands.in_words(method.roles)}{pixels}) was mapped with ClickCover.",
        "The objects were supplied as polygons." if given_objects else _segmentation(model.segmentation),
        f"Objects were assigned to {len(model.classes)} classes with the method '{method.settings.method}', "
        f"trained on {model.samples:,} labelled objects: {method.summary}.",
        *method.details(),
        *([f"The objects were also described by {needs.in_words()}."] if needs else []),
        "Class probabilities were weighted by a power, at most 0.5, of each class's predicted share of the area.",
        *([_counting(model)] if model.counters else []),
    ]
    return " ".join([*sentences, f"Reference: {method.citation}."] if method.citation else sentences)


def _counting(model: Model) -> str:
    classes = (
        f"'{model.classes[counter.label].name}' ({len(counter.examples)} examples)" for counter in model.counters
    )
    return (
        f"Instances of {' and '.join(classes)} were chosen among the masks of SAM 2.1 (Ravi et al. 2024), by their "
        "likeness to the examples in shape and in the features of DINOv2 (Oquab et al. 2024)."
    )


def _segmentation(settings: SegmentationSettings) -> str:
    merging = f"scale {settings.scale:g}, shape {settings.shape:g} and compactness {settings.compactness:g}"
    values = merging if settings.merges else f"objects about {settings.size:g} pixels wide"
    return f"It was segmented by {_SEGMENTERS.get(settings.segmenter, settings.segmenter)}, with {values}."
