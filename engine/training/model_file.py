"""The `.ccmodel` file: safetensors arrays with a JSON description.

Nothing in one is trusted. See docs/model-format.md.
"""

import hashlib
import json
import math
import struct
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from ...common import limits
from ...common.classes import LandClass, is_colour
from ...common.errors import ModelError
from ...common.tables import tidy
from ...runtime.commands.shared_options import METHODS, SEGMENTERS
from ..imagery import bands
from ..imagery.stretch import Stretch
from ..methods import method_class
from ..methods.base import Recipe, Run, checked
from ..segmentation.settings import Segmenting
from ..tiling.store import Arrays
from .model import Model

FORMAT_VERSION = 1
_KEY = "clickcover"


def save(model: Model, path: Path) -> None:
    description = {
        "format": FORMAT_VERSION,
        "recipe": asdict(model.method.recipe),
        "roles": model.method.roles,
        "classes": [asdict(entry) for entry in model.classes],
        "stretch": asdict(model.stretch),
        "pixel_size": model.pixel_size,
        "segmenting": asdict(model.segmenting),
        "sharpness": model.sharpness,
        "fingerprints": model.fingerprints,
        "samples": model.samples,
    }
    write_parts(path, description, {**model.method.state(), "clicks": model.clicks})


def write_parts(path: Path, description: dict[str, Any], arrays: Arrays) -> None:
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    sealed = {**description, "sha256": _checksum(description, arrays)}
    path.write_bytes(safetensors.numpy.save(arrays, {_KEY: json.dumps(sealed)}))


def _checksum(description: dict[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(json.dumps([name, arrays[name].dtype.name, arrays[name].shape]).encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def load(path: Path, run: Run) -> Model:
    try:
        return _model(*read_parts(path), run, path.name)
    except OSError as error:
        raise ModelError(f"The model {path} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError, SafetensorError) as error:
        cause = str(error)[:200] if type(error) is ValueError else "its contents are not as ClickCover writes them"
        raise ModelError(f"The model {path.name} is damaged: {cause}. Copy it again, or train a new one.") from None


def read_parts(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The description and the arrays. The header is judged before anything large is read."""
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
    if _number(description["format"], 1, math.inf, int) > FORMAT_VERSION:
        raise ModelError(
            f"{path.name} has format version {description['format']}, and this ClickCover reads up to "
            f"{FORMAT_VERSION}. Update ClickCover."
        )
    # safetensors refuses shapes and offsets that do not add up to the file's length before it allocates.
    arrays = safetensors.numpy.load(path.read_bytes())
    if description.pop("sha256") != _checksum(description, arrays):
        raise ValueError("its checksum is wrong")
    return description, arrays


def _number(value: Any, low: float, high: float, kind: type = float) -> Any:
    if type(value) not in (int, kind) or not low <= value <= high:
        raise ValueError(f"it holds {str(value)[:30]} where a number from {low:g} to {high:g} belongs")
    return kind(value)


def _choice(value: Any, choices: Collection[Any]) -> Any:
    if not isinstance(value, str | bool) or value not in choices:
        raise ValueError(f"it holds the unknown setting {str(value)[:30]!r}")
    return value


def _items(value: Any, low: int, high: int) -> list[Any]:
    if not isinstance(value, list) or not low <= len(value) <= high:
        raise ValueError(f"a list that should have {low} to {high} entries does not")
    return value


def _model(description: dict[str, Any], arrays: Arrays, run: Run, name: str) -> Model:
    roles = [_choice(role, bands.ROLES) for role in _items(description["roles"], 1, limits.MAX_BANDS)]
    classes = [_land_class(entry) for entry in _items(description["classes"], 2, limits.MAX_CLASSES)]
    low, high = (
        tuple(_number(value, -1e31, 1e31) for value in _items(description["stretch"][end], len(roles), len(roles)))
        for end in ("low", "high")
    )
    clicks = checked(arrays, "clicks", np.int32, None, 4)
    if min(np.subtract(high, low)) < 1e-300 or ((clicks[:, 3] < 0) | (clicks[:, 3] >= len(classes))).any():
        raise ValueError("its stretch or its samples are out of range")
    recipe = _recipe(description["recipe"])
    method = method_class(recipe.method)(recipe, roles, len(classes), run)
    method.restore(arrays)
    return Model(
        method,
        classes,
        Stretch(low, high),
        None if description["pixel_size"] is None else _number(description["pixel_size"], 1e-12, 1e8),
        _segmenting(description["segmenting"], len(bands.key_bands(roles))),
        _number(description["sharpness"], 0.01, 100),
        [str(entry) for entry in _items(description["fingerprints"], 0, 10**6)],
        clicks,
        _number(description["samples"], 0, 1e12, int),
        name,
    )


def _land_class(entry: dict[str, Any]) -> LandClass:
    if not (isinstance(entry["name"], str) and tidy(entry["name"]).encode() and is_colour(entry["colour"])):
        raise ValueError("a class has no name or no colour")
    return LandClass(tidy(entry["name"]), _number(entry["code"], -1e18, 1e18, int), entry["colour"])


def _recipe(stored: dict[str, Any]) -> Recipe:
    choices = {"method": METHODS, "effort": ("quick", "published"), "backbone": ("paper", "encoder")}
    values = {
        name: _choice(stored[name], choices.get(name, (True, False))) for name in vars(Recipe()) if name != "window"
    }
    return Recipe(window=_number(stored["window"], 3, 255, int), **values)


def _segmenting(stored: dict[str, Any], key_bands: int) -> Segmenting:
    weights = tuple(_number(weight, 0, 1e6) for weight in _items(stored["band_weights"], 0, key_bands))
    if weights and (len(weights) != key_bands or sum(weights) < 1e-6):
        raise ValueError("its band weights do not fit its bands")
    return Segmenting(
        _choice(stored["segmenter"], SEGMENTERS),
        _number(stored["size"], 3 if stored["segmenter"] not in ("hbc", "mrs") else 1, limits.MAX_OBJECT_SIZE),
        _number(stored["scale"], 1, 2000),
        _number(stored["shape"], 0, 0.9),
        _number(stored["compactness"], 0, 1),
        weights,
    )
