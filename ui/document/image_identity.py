"""Telling an image from others of its name, also after it has moved."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsProviderRegistry, QgsRasterLayer

from ..bridge.project import same_file
from ..bridge.tables import Notes

_SAMPLED_BYTES = 2**16


@dataclass(frozen=True)
class ImageIdentity:
    """An image's file. `part` says which raster of that file it is, such as one of an archive or a netCDF file."""

    path: Path
    part: str

    @classmethod
    def of(cls, image: QgsRasterLayer) -> ImageIdentity:
        source = image.source()
        file = QgsProviderRegistry.instance().decodeUri(image.providerType(), source).get("path") or source
        return cls(Path(os.path.abspath(file)), source.replace(file, ""))

    @property
    def stem(self) -> str:
        """A name for the files that belong to the image."""
        return re.sub(r'[<>:"/\\|?*]', "_", self.path.stem)[:120]

    def record(self, folder: Path) -> dict[str, str]:
        """The notes by which a samples file in `folder` knows the image."""
        try:
            relative = Path(os.path.relpath(self.path, folder)).as_posix()
        except ValueError:  # on another drive
            relative = str(self.path)
        return {
            "image": relative,
            "image_absolute": str(self.path),
            "image_part": self.part,
            "image_digest": _digest(self.path),
        }

    def is_recorded(self, notes: Notes, folder: Path) -> bool:
        """Whether the notes name this image, or one with the same content that is no longer where it was."""
        places = _recorded_places(notes, folder)
        if notes.get("image_part") != self.part:
            return False
        if any(same_file(place, self.path) for place in places):
            return True
        digest = notes.get("image_digest")
        return bool(digest) and not any(map(os.path.exists, places)) and digest == _digest(self.path)

    def is_another(self, notes: Notes, folder: Path) -> bool:
        """Whether the notes name a different image that still exists."""
        return not self.is_recorded(notes, folder) and any(map(os.path.exists, _recorded_places(notes, folder)))


def _recorded_places(notes: Notes, folder: Path) -> list[Path]:
    return [Path(os.path.normpath(folder / notes.get(key))) for key in ("image", "image_absolute") if notes.get(key)]


def _digest(path: Path) -> str:
    """A hash of the file's size and of three parts of it, which is quick for a huge image. Empty if it is no file."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            digest = hashlib.sha256(str(size).encode())
            for start in (0, size // 2, max(size - _SAMPLED_BYTES, 0)):
                file.seek(start)
                digest.update(file.read(_SAMPLED_BYTES))
    except OSError:
        return ""
    return digest.hexdigest()[:32]
