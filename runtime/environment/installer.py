"""Setting up, repairing and removing the private environment. The one in use is never changed, only replaced."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...common.errors import CancelledError, ClickCoverError, SetupError, WorkerError
from ...common.folders import data_folder
from ...common.locks import try_lock
from ...common.messages import Listener
from ..worker import client, log
from . import builder, causes, downloads, locations, lock, machine, packages, pythons
from .bundle import Bundle
from .lock import LockedFile, Target
from .network import HostSettings, Network
from .sources import Sources
from .steps import Logged, Share

Result = dict[str, Any]


def run(options: Mapping[str, Any], listener: Listener, host: HostSettings | None = None) -> Result:
    """The command `setup`, with its checked options."""
    if options["remove"]:
        remove()
        listener.log("The environment was removed.")
        return {"device_name": None}
    return set_up(options["build"], options["python"], listener, bundle=options["bundle"], host=host)


def set_up(
    build: str, python: str | None, listener: Listener, *, bundle: str | None = None, host: HostSettings | None = None
) -> Result:
    """Make or repair the environment, or take the existing `python`, and prove it. Returns the name of the device."""
    listener = Logged(listener)
    if python:
        if not Path(python).is_file():
            raise SetupError(f"{python} does not exist. Choose the python program of an environment.")
        return _prove(Path(python), listener)
    with _only_installer():
        try:
            return _set_up(build, Bundle(Path(bundle)) if bundle else None, host, listener)
        finally:
            _delete_unused()


def remove() -> None:
    """Delete the environment and the downloads. Clicks, exports and weights stay."""
    with _only_installer():
        if any(map(locations.is_held, locations.environment_folders())):
            raise SetupError(
                f"The environment in {data_folder()} is in use. Stop labelling and let runs end, in every QGIS "
                "window, then remove it."
            )
        locations.switch_to(None)
        _delete_unused()
        shutil.rmtree(locations.downloads_folder(), ignore_errors=True)
        left = locations.environment_folders()
        if left:
            raise SetupError(f"Another program holds files in {left[0]}. Close it, or restart, and remove it again.")


def choose_build(wish: str, platform: str, listener: Listener) -> str:
    """The PyTorch build that 'auto', 'cpu' or 'cuda' means here."""
    if lock.builds(platform) == {machine.CPU}:
        if wish == "cuda":
            raise SetupError(f"There is no CUDA build for {platform}. Choose 'cpu', which uses an Apple GPU too.")
        return machine.CPU
    gpu = None if wish == "cpu" else machine.nvidia_gpu()
    if gpu is None:
        return machine.CUDA_12 if wish == "cuda" else machine.CPU
    if gpu.obstacle:
        listener.warning(f"{gpu.obstacle} ClickCover is set up for the processor instead.")
    return gpu.build


def _set_up(wish: str, bundle: Bundle | None, host: HostSettings | None, listener: Listener) -> Result:
    listener.progress(0, "Looking at this computer")
    _delete_unused()
    platform, old = machine.this_platform(), locations.current()
    if bundle:
        target, base = bundle.target_for(platform), None
    else:
        if wish == "auto" and old:
            wish = "cpu" if old.build == machine.CPU else "cuda"
        # Staying with the same Python lets the libraries be carried over.
        had_own = old is not None and old.folder in Path(old.base).parents
        base = None if had_own else pythons.find(platform, Path(old.base) if old else None)
        base = None if base and data_folder().resolve() in base.program.parents else base
        target = Target(platform, base.version if base else lock.OWN_PYTHON, choose_build(wish, platform, listener))
    listener.log(
        f"Setting up for {platform}, {target.build}, Python {target.python} ({base.program if base else 'own'})."
    )

    kept: packages.Contents = {}
    if old and old.version == target.python:
        kept = packages.intact(old, target.libraries(), Share(listener, 0, 0.05))
        if len(kept) == len(target.libraries()) and old.digest == target.digest() and not old.fault:
            try:
                return _adopt(old, Share(listener, 0.05, 1))
            except (SetupError, WorkerError) as error:
                listener.log(f"The environment fails its test, and is built again. {error}")

    def supply(files: Sequence[LockedFile], step: Listener) -> None:
        if bundle:
            bundle.unpack(files, locations.downloads_folder(), step)
        else:
            fetched = downloads.fetch(files, locations.downloads_folder(), Sources(Network(host)), step)
            step.log(f"Fetched {fetched / 1e6:,.0f} MB.")

    new = builder.build(target, base, old.folder if old else None, kept, supply, Share(listener, 0.05, 0.7))
    result = _adopt(new, Share(listener, 0.7, 1))
    # The tools stay, so that a repair needs only what is damaged.
    tools = {file.name for file in target.files()} - {file.name for file in target.libraries()}
    for path in locations.downloads_folder().iterdir():
        if path.name not in tools:
            with contextlib.suppress(OSError):
                path.unlink()
    return result


def _adopt(environment: locations.Environment, listener: Listener) -> Result:
    result = _prove(environment.python, listener)
    locations.switch_to(replace(environment, device=result["device_name"]))
    return result


def _prove(python: Path, listener: Listener) -> Result:
    listener.progress(0, "Testing the libraries")
    try:
        try:
            return client.run("prove", {}, listener, python)
        except WorkerError:
            return client.run("prove", {"crashed": True}, listener, python)
    except CancelledError:
        raise CancelledError("The set-up was cancelled. Run it again to finish it.") from None
    except ClickCoverError as error:
        remedy = causes.remedy(str(error))
        if remedy not in str(error):
            raise SetupError(f"{remedy} The test said: {error}") from None
        raise


def _delete_unused() -> None:
    """Whatever a worker still runs from, or Windows will not let go, waits for the next set-up."""
    current = locations.current()
    for folder in locations.environment_folders():
        with contextlib.suppress(OSError):
            if not (current and folder.name == current.name) and not locations.is_held(folder):
                # Windows refuses to rename a folder with open files, which spares it whole.
                doomed = folder if folder.suffix else folder.rename(folder.with_suffix(".old"))
                shutil.rmtree(machine.unlimited(doomed), ignore_errors=True)


@contextlib.contextmanager
def _only_installer() -> Iterator[None]:
    """Keep two set-ups out of one folder, and log and explain what goes wrong in it."""
    folder = data_folder()
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The system drops the lock when its holder dies.
            with (folder / "setup.lock").open("a") as file:
                if not try_lock(file):
                    raise SetupError(f"Another set-up is at work in {folder}. Wait until it has finished.")
                yield
        except OSError as error:
            remedy = causes.remedy(str(error)) or f"Set up again, or {causes.ELSEWHERE} another folder."
            raise SetupError(f"{error.filename or folder} cannot be written: {error.strerror}. {remedy}") from None
    except ClickCoverError as error:
        log.write(f"Error: {error}")
        raise
