"""Asking for the pretrained model that counting needs."""

from __future__ import annotations

from .setup_dialog import ensure_environment
from .status import StatusLine
from .weights_dialog import ensure_weights

NO_SAM = "Counting needs the pretrained model SAM, which is not on this computer. Try again to download it."


def ensure_sam(status: StatusLine) -> bool:
    """Offer to download SAM if it is missing. Returns whether it is there, and says so in `status` if it is not."""
    window = status.window()
    if ensure_environment(window) and ensure_weights(window, "sam"):
        return True
    status.say(NO_SAM)
    return False
