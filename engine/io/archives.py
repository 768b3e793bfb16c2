"""Looking inside zip, tar and gzip files, which GDAL reads in place."""

import os
import tarfile
import zipfile

_TAR_SUFFIXES = (".tar", ".tgz", ".tar.gz")


def members(path: str) -> list[str] | None:
    """GDAL's names for the files in an archive, without hidden ones. None if `path` is no archive that can be read."""
    lower = path.lower()
    try:
        if lower.endswith(".zip"):
            with zipfile.ZipFile(path) as zipped:
                system, names = "zip", zipped.namelist()
        elif lower.endswith(_TAR_SUFFIXES):
            with tarfile.open(path) as packed:
                system, names = "tar", [name.removeprefix("./") for name in packed.getnames()]
        else:
            return [f"/vsigzip/{path}"] if lower.endswith(".gz") and os.path.isfile(path) else None
    except (OSError, EOFError, zipfile.BadZipFile, tarfile.TarError):
        return None
    return [f"/vsi{system}/{path}/{name}" for name in sorted(names) if not os.path.basename(name).startswith(".")]
