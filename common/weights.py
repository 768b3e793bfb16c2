"""The pinned pretrained models, and where their files are on this computer. Nothing here downloads.

`resources/weights.txt` lists the files. `runtime/environment/hub.py` fetches them.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from . import digests
from .errors import WeightsError
from .folders import ROOT, data_folder

FOLDER_VARIABLE = "CLICKCOVER_WEIGHTS"
TABLE = ROOT / "resources" / "weights.txt"
DEFAULT = ("dinov2", "light")  # what the set-up fetches
PAPER_BODIES = {"osa-cnn": "googlenet", "iocnn": "resnet50"}  # for each method, the model that its paper starts from
# The stem and the first six stages of EfficientNet-Lite0, by timm's names. ClickCover uses no other part of it.
LIGHT_TENSORS = r"(conv_stem|bn1|blocks\.[0-5]\..+)\.(weight|bias|running_mean|running_var)"

_TITLES_AND_LICENCES = {
    "light": ("EfficientNet-Lite0", "Apache-2.0"),
    "dinov2": ("DINOv2", "Apache-2.0"),
    "sam": ("SAM 2.1", "Apache-2.0"),
    "resnet50": ("ResNet-50", "Apache-2.0"),
    "googlenet": ("GoogLeNet", "BSD-3-Clause"),
}


@dataclass(frozen=True)
class WeightsFile:
    """One file of a model. With `by_tensors`, `sha256` is the digest of its `LIGHT_TENSORS`, not of its bytes."""

    name: str
    size: int
    sha256: str
    by_tensors: bool = False

    def digest(self, path: Path) -> str:
        return digests.of_tensors(path, LIGHT_TENSORS) if self.by_tensors else digests.of_file(path)

    def matches(self, path: Path) -> bool:
        """Whether `path` has the pinned content. This reads the whole file."""
        return self.digest(path) == self.sha256


@dataclass(frozen=True)
class Weights:
    """A pretrained model at a pinned revision. One that is not on the hub has no revision, and a web address as its
    `repository`."""

    name: str
    title: str
    licence: str
    repository: str
    revision: str
    files: tuple[WeightsFile, ...]  # the tensors come last

    @property
    def size(self) -> int:
        """The bytes to download."""
        return sum(file.size for file in self.files)

    @property
    def sha256(self) -> str:
        """The hash that identifies these weights, for a model to store. It does not depend on where they came from."""
        return self.files[-1].sha256

    @property
    def home(self) -> Path:
        """The folder that ClickCover downloads the files to."""
        return weights_folder() / (self.repository.rpartition("/")[2] if self.revision else "")

    def folders_in(self, root: Path) -> list[Path]:
        """Where a user's folder may hold the files: under the repository's name, as in the hub's cache, or directly."""
        if not self.revision:
            return [root]
        cached = root / f"models--{self.repository.replace('/', '--')}" / "snapshots" / self.revision
        return [root / self.home.name, root / self.repository, cached, root]


def _read_table() -> dict[str, Weights]:
    rows = [line.split() for line in TABLE.read_text(encoding="utf-8").splitlines() if line and line[0] != "#"]
    models = {}
    for name, (title, licence) in _TITLES_AND_LICENCES.items():
        lines = [row[1:] for row in rows if row[0] == name]
        files = tuple(
            WeightsFile(file, int(size), sha256, hashed == "tensors") for _, _, file, size, hashed, sha256 in lines
        )
        models[name] = Weights(name, title, licence, lines[0][0], lines[0][1].strip("-"), files)
    return models


MODELS = _read_table()


def weights_folder() -> Path:
    return data_folder().absolute() / "weights"


def chosen_folder() -> Path | None:
    """The folder that the user has named in place of the hub."""
    named = os.environ.get(FOLDER_VARIABLE)
    return Path(named).expanduser().absolute() if named else None


def is_present(name: str) -> bool:
    """Whether a model's files are on this computer. It looks only at their sizes, so it is quick."""
    return bool(_candidates(MODELS[name]))


def folder(name: str) -> Path:
    """The folder with a model's files. Their hashes are checked on the first call, and again after a file changes."""
    model = MODELS[name]
    candidates = _candidates(model)
    for candidate in candidates:
        if all(_is_intact(file, candidate / file.name) for file in model.files):
            return candidate
    problem = f"in {candidates[0]} are damaged or of another version" if candidates else "are not on this computer"
    raise WeightsError(f"The weights of {model.title} {problem}. {remedy(name)}")


def file(name: str) -> Path:
    """The checked file with a model's tensors."""
    return folder(name) / MODELS[name].files[-1].name


def remedy(name: str) -> str:
    """How a user gets a model, in one sentence."""
    return (
        f"To get them ({MODELS[name].size / 1e6:.0f} MB), choose Raster > ClickCover > Set Up in QGIS and press "
        f"Models, or run: clickcover download --models {name}"
    )


def _candidates(model: Weights) -> list[Path]:
    def looks_whole(file: WeightsFile, path: Path) -> bool:
        try:
            return path.stat().st_size == file.size or file.by_tensors
        except OSError:
            return False

    chosen = chosen_folder()
    places = [model.home, *(model.folders_in(chosen) if chosen else ())]
    return [place for place in places if all(looks_whole(file, place / file.name) for file in model.files)]


def _is_intact(file: WeightsFile, path: Path) -> bool:
    """A passed check leaves an empty file as its record, so that other processes need not read the weights again."""
    try:
        status = path.stat()
        identity = repr((str(path), status.st_size, status.st_mtime_ns, file.sha256))
        record = weights_folder() / "checked" / hashlib.sha256(identity.encode()).hexdigest()[:24]
        if record.exists():
            return True
        if not file.matches(path):
            return False
    except OSError:
        return False
    with contextlib.suppress(OSError):  # the data folder may be read-only
        record.parent.mkdir(parents=True, exist_ok=True)
        record.touch()
    return True
