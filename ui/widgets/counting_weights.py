"""Asking for the pretrained models that counting needs."""

from __future__ import annotations

from .setup_dialog import ensure_environment
from .status import StatusLine
from .weights_dialog import ensure_weights

COUNTING_MODELS = "sam", "dinov2"


def ensure_counting_weights(status: StatusLine) -> bool:
    """Offer to download what is missing. Returns whether all is there, and says so in `status` if it is not."""
    window = status.window()
    if ensure_environment(window) and all(ensure_weights(window, name) for name in COUNTING_MODELS):
        return True
    status.say("Counting needs the pretrained models SAM and DINOv2. Try again to download them.")
    return False
