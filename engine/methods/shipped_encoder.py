"""The frozen encoder, loaded once per device for all tiles' threads."""

import functools
import threading

from ..core import devices
from ..features.encoder import FrozenEncoder
from ..io import pretrained

_LOADING = threading.Lock()
_load = functools.cache(lambda device, **cuts: FrozenEncoder(pretrained.shipped_state(), device, **cuts))


def frozen_encoder(device: str, *, single_pass: bool = False, short: bool = False) -> FrozenEncoder:
    with _LOADING:
        return _load(devices.resolve(device), single_pass=single_pass, short=short)
