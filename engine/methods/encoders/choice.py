"""Which encoders a new model gets."""

from ....common import encoder_choice
from ....common.errors import WeightsError
from ...core import feedback
from . import BEST, ENCODERS, LIGHT, with_light

_ON_CPU_UP_TO = 8_000_000  # working pixels, for which DINOv2 takes about half a processor minute


def choose_encoders(asked: str, pixels: int, device: str) -> tuple[str, ...]:
    """The encoders for the option ENCODER and images of so many working pixels. The log says which, and why."""
    name, why = asked, "as set"
    if name == "auto":
        name, why = encoder_choice.preferred(), f"as set by {encoder_choice.VARIABLE}"
    if name == "auto":
        name, why = _automatic(pixels, device)
        if obstacle := ENCODERS[name].obstacle():
            feedback.warn(f"Only the light encoder is used, so the map may be less accurate. {obstacle}")
            return with_light(LIGHT.name)
    elif obstacle := ENCODERS[name].obstacle():
        raise WeightsError(f"The encoder '{name}' cannot be used. {obstacle} Or choose the encoder 'light'.")
    feedback.log(f"Encoder: {name}, {why}.")
    return with_light(name)


def _automatic(pixels: int, device: str) -> tuple[str, str]:
    size, limit = f"{pixels / 1e6:.3g} million working pixels", f"{_ON_CPU_UP_TO / 1e6:g} million"
    if pixels <= _ON_CPU_UP_TO:
        return BEST.name, f"because the image has {size}, which is at most {limit}. The encoder 'light' is faster"
    from ...core import devices  # which imports torch

    if devices.resolve(device).is_gpu:
        return BEST.name, "because a GPU is used"
    return LIGHT.name, (
        f"because no GPU is used and the image has {size}, which is over {limit}. "
        f"The encoder '{BEST.name}' is more accurate, but slower"
    )
