"""The values of the option ENCODER, and the environment variable that overrules 'auto'."""

from __future__ import annotations

import os

from .errors import OptionError

CHOICES = ("auto", "light", "dinov2")
VARIABLE = "CLICKCOVER_ENCODER"


def preferred() -> str:
    """The choice that the environment variable makes for every run, and for the panel. 'auto' if it is not set."""
    value = os.environ.get(VARIABLE, "").strip().lower() or "auto"
    if value not in CHOICES:
        raise OptionError(f"The environment variable {VARIABLE} is '{value}'. Set it to one of: {', '.join(CHOICES)}.")
    return value
