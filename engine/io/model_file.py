"""The `.ccmodel` file: safetensors arrays with a JSON description, in versions. See docs/model-format.md."""

import hashlib
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from ...common import limits, weights
from ...common.errors import ModelError
from ..core.arrays import NamedArrays

Description = dict[str, Any]
FORMAT_VERSION = 3
_KEY = "clickcover"


def _from_1(old: Description) -> Description:
    renamed = {"recipe": "method", "segmenting": "segmentation", "sharpness": "inverse_temperature"}
    # Models of format 1 were trained on stored values, without the scale and offset tags.
    return {renamed.get(key, key): value for key, value in old.items()} | {"scaled": False, "layers": None}


def _from_2(old: Description) -> Description:
    # There was one encoder. Its tensors are pinned for good, so today's hash is the one that these models relied on.
    method = old["method"]
    used = method["method"] in ("fast", "tuned") or (method["method"] == "osa-cnn" and method.get("shared_maps"))
    return {**old, "encoders": [{"name": "light", "sha256": weights.MODELS["light"].sha256}] if used else []}


_MIGRATIONS = {1: _from_1, 2: _from_2}  # each takes a description to the next version


def migrated(description: Description) -> Description:
    for version in range(description["format"], FORMAT_VERSION):
        description = {**_MIGRATIONS[version](description), "format": version + 1}
    return description


def write_parts(path: Path, description: Description, arrays: NamedArrays) -> None:
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    sealed = {**description, "sha256": _checksum(description, arrays)}
    path.write_bytes(safetensors.numpy.save(arrays, {_KEY: json.dumps(sealed)}))


def _checksum(description: Description, arrays: NamedArrays) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(json.dumps([name, arrays[name].dtype.name, arrays[name].shape]).encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def read_parts(path: Path) -> tuple[Description, NamedArrays]:
    """The description as stored, and the arrays. The header is checked before anything large is read."""
    size = path.stat().st_size
    if size > limits.MAX_MODEL_BYTES:
        raise ModelError(
            f"{path.name} is larger than {limits.MAX_MODEL_BYTES >> 20} MB, which no model is. Choose a .ccmodel file."
        )
    with path.open("rb") as file:
        length = struct.unpack("<Q", file.read(8).ljust(8))[0]
        header = file.read(length) if length <= min(size, limits.MAX_MODEL_HEADER_BYTES) else b""
    if f'"{_KEY}"'.encode() not in header:
        raise ModelError(
            f"{path.name} is not a ClickCover model, or is cut short. Choose a file made by 'Train model'."
        )
    description = json.loads(json.loads(header)["__metadata__"][_KEY])
    if type(description["format"]) is not int or description["format"] < 1:
        raise ValueError("it has no format version")
    if description["format"] > FORMAT_VERSION:
        raise ModelError(
            f"{path.name} has format version {description['format']}, and this ClickCover reads up to "
            f"{FORMAT_VERSION}. Update ClickCover."
        )
    # safetensors refuses shapes and offsets that do not add up to the file's length before it allocates.
    arrays = safetensors.numpy.load(path.read_bytes())
    if description.pop("sha256") != _checksum(description, arrays):
        raise ValueError("its checksum is wrong")
    return description, arrays
