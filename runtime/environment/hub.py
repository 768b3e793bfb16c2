"""Downloading pretrained models from the model hub, or copying them from a folder that stands in for it."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...common import weights
from ...common.errors import CancelledError, SetupError, WeightsError
from ...common.locks import try_lock
from ...common.messages import Listener
from ...common.weights import Weights
from . import causes, downloads, locations
from .lock import LockedFile
from .network import HostSettings, Network
from .sources import Link, Sources
from .steps import Logged, Share, stop_if_cancelled

ENDPOINT_VARIABLE, DEFAULT_ENDPOINT = "HF_ENDPOINT", "https://huggingface.co"
# The wait is short, so that a firewall that drops connections to the hub does not hold up a set-up for long.
_TIMEOUT_VARIABLE, _TIMEOUT_SECONDS = "HF_HUB_DOWNLOAD_TIMEOUT", 20
_ADVICE = f"You can also take the model from a folder, or name a mirror of the hub in the variable {ENDPOINT_VARIABLE}."
_LIGHT_FALLBACK = "The light encoder uses the same weights from its library instead."


def run(options: Mapping[str, Any], listener: Listener, host: HostSettings | None = None) -> dict[str, Any]:
    """Run the command `download`, with its checked options."""
    listener, source = Logged(listener), options["weights_folder"]
    for name, step in _with_shares(options["models"], listener):
        try:
            fetch(name, step, host=host, source=source)
        except WeightsError as error:
            if name != "light":
                raise
            listener.warning(f"{error} {_LIGHT_FALLBACK}")
    environment = locations.current()
    if environment and not environment.has_transformers and {"dinov2", "sam"} & set(options["models"]):
        listener.warning(locations.UPDATE_ADVICE)
    return {"folder": str(weights.weights_folder())}


def fetch_for_training(options: Mapping[str, Any], listener: Listener, host: HostSettings | None = None) -> None:
    """Download the ImageNet weights that a command's checked options ask for, before its worker starts."""
    if options.get("download_weights") and not options["weights"] and options["backbone"] != "encoder":
        for method in options.get("methods") or [options["method"]]:
            if method in weights.PAPER_BODIES:
                fetch(weights.PAPER_BODIES[method], Share(listener, 0, 0), host=host)


def fetch_if_possible(
    names: Sequence[str], listener: Listener, *, host: HostSettings | None = None, source: str | None = None
) -> None:
    """Fetch models that ClickCover can work without. A failure is only reported."""
    for name, step in _with_shares(names, listener):
        try:
            fetch(name, step, host=host, source=source)
        except WeightsError as error:
            if name == "light":
                listener.log(f"{error} {_LIGHT_FALLBACK}")
            else:
                listener.warning(f"{error} ClickCover works without it, and you can get it later.")


def fetch(name: str, listener: Listener, *, host: HostSettings | None = None, source: str | None = None) -> None:
    """Make sure that a model is on this computer. With a `source` folder, the network is not used."""
    model, folder = weights.MODELS[name], Path(source) if source else weights.chosen_folder()
    if is_usable(name):
        return
    try:
        with _only_download(model, listener):
            seconds = os.environ.get(_TIMEOUT_VARIABLE, "")
            network = Network(host, _ADVICE, int(seconds) if seconds.isdecimal() else _TIMEOUT_SECONDS)
            address = _folder_with(model, folder).as_uri() if folder else _address(model)
            files = [
                LockedFile(file.name, file.size, file.sha256, f"{address}/{file.name}", digest=file.digest)
                for file in model.files
            ]
            downloads.fetch(files, model.home, _Addresses(network), listener, f"Downloading {model.title}")
    except CancelledError:
        raise CancelledError(f"The download of {model.title} was cancelled. Run it again to finish it.") from None
    except SetupError as error:
        raise WeightsError(f"{model.title} was not downloaded. {error}") from None
    except OSError as error:
        remedy = causes.remedy(str(error)) or f"Try again, or {causes.ELSEWHERE} another folder."
        raise WeightsError(f"{model.title} cannot be stored in {model.home}: {error.strerror}. {remedy}") from None
    listener.log(f"{model.title} is in {weights.folder(name)}.")


def is_usable(name: str) -> bool:
    """Whether a model is on this computer and passes its check."""
    try:
        weights.folder(name)
    except WeightsError:
        return False
    return True


class _Addresses(Sources):
    """Each file comes from its address only, whatever pip's configuration says about indexes."""

    def places(self, file: LockedFile) -> Iterator[str | Link]:
        yield Link(file.address)


def _address(model: Weights) -> str:
    """The web address of the folder with a model's files."""
    if not model.revision:
        return model.repository
    endpoint = os.environ.get(ENDPOINT_VARIABLE) or DEFAULT_ENDPOINT
    if not endpoint.startswith(("https://", "http://")):
        raise SetupError(f"The variable {ENDPOINT_VARIABLE} must start with https:// or http://. Correct or remove it.")
    return f"{endpoint.rstrip('/')}/{model.repository}/resolve/{model.revision}"


def _folder_with(model: Weights, root: Path) -> Path:
    """The folder in `root` that holds the pinned files of a model."""
    places = model.folders_in(root.absolute())
    for place in places:
        if all((place / file.name).is_file() and file.matches(place / file.name) for file in model.files):
            return place
    names = " and ".join(file.name for file in model.files)
    origin = f"{model.repository}, revision {model.revision}," if model.revision else model.repository
    raise WeightsError(
        f"The folder {root} does not hold {model.title}, or holds a damaged or different version of it. "
        f"Put {names} from {origin} into {places[0]}."
    )


def _with_shares(names: Sequence[str], listener: Listener) -> Iterator[tuple[str, Listener]]:
    """Each name, with a share of the progress that fits the model's size."""
    done, total = 0, sum(weights.MODELS[name].size for name in names)
    for name in names:
        start, done = done, done + weights.MODELS[name].size
        yield name, Share(listener, start / total, done / total)


@contextlib.contextmanager
def _only_download(model: Weights, listener: Listener) -> Iterator[None]:
    """Wait until no other program downloads this model, because both would write to the same partial file."""
    weights.weights_folder().mkdir(parents=True, exist_ok=True)
    with (weights.weights_folder() / f"{model.name}.lock").open("a") as file:
        while not try_lock(file):
            stop_if_cancelled(listener)
            listener.progress(0, f"Waiting for another download of {model.title}")
            time.sleep(0.2)
        yield
