"""The errors that users are meant to read. Each message names the file, the cause and the remedy."""

PYTHON_VARIABLE = "CLICKCOVER_PYTHON"
SETUP_ADVICE = (
    "Choose Raster > ClickCover > Set Up in QGIS, run the algorithm clickcover:setup, "
    f"or point {PYTHON_VARIABLE} at a Python that has ClickCover's libraries."
)


class ClickCoverError(Exception):
    """Something that the user can fix. Shown as one message, without a traceback."""


class OptionError(ClickCoverError):
    """An option is unknown, missing or out of range."""


class ImageError(ClickCoverError):
    """An image cannot be read or used."""


class SampleError(ClickCoverError):
    """Samples, objects, a reference or a class list cannot be read or used."""


class EncodingError(SampleError):
    """A text file does not say which code page it is in."""


class ModelError(ClickCoverError):
    """A model or weights file is damaged, of another format, too new, or does not suit the image."""


class WeightsError(ModelError):
    """The weights of a pretrained model are not on this computer, are damaged, or cannot be downloaded."""


class OutputError(ClickCoverError):
    """A result cannot be written."""

    @classmethod
    def writing(cls, path: object, cause: Exception) -> "OutputError":
        reason = getattr(cause, "strerror", None) or str(cause.__cause__ or cause)[-200:]
        return cls(
            f"{path} cannot be written: {reason}. Check that the disk has space, that the folder is writable "
            "and that no other program holds the file."
        )


class SetupError(ClickCoverError):
    """The private environment is missing or cannot be built."""


class WorkerError(ClickCoverError):
    """The worker process ended without an answer, or hit a bug in ClickCover."""


class CancelledError(ClickCoverError):
    """The user stopped the run."""


def by_name(name: str) -> type[ClickCoverError]:
    """The error class that a worker's message names."""
    found = globals().get(name)
    return found if isinstance(found, type) and issubclass(found, ClickCoverError) else ClickCoverError
