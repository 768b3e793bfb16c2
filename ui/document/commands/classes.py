"""Commands for the classes. The samples, corrections, validation answers and map all follow them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ....common.classes import LandClass
from .. import class_columns
from ..contents import Contents, Files
from ..history import Step, together
from .base import Command, Part

_WHEREVER_NAMED = Part.CLASSES | Part.SAMPLES | Part.CORRECTIONS | Part.MAP | Part.VALIDATION


@dataclass(frozen=True)
class ClassesAdded(Command):
    """`classes` is the whole new list. Classes that were there may have new colours."""

    parts = Part.CLASSES
    classes: Sequence[LandClass]

    def write(self, contents: Contents) -> Step | None:
        files = contents.files
        if list(self.classes) == files.samples.classes:
            return None
        # A new class may have the code of a deleted one, which must not make it squared.
        return together([_squaring(files, files.squared), partial(files.samples.write, {}, self.classes)])

    def in_words(self) -> str:
        return f"the adding of '{self.classes[-1].name}'"


@dataclass(frozen=True)
class ClassRecoloured(Command):
    parts = Part.CLASSES
    old: LandClass
    new: LandClass

    def write(self, contents: Contents) -> Step:
        samples = contents.files.samples
        return samples.write({}, [self.new if entry == self.old else entry for entry in samples.classes])

    def in_words(self) -> str:
        return f"the new colour of '{self.old.name}'"


@dataclass(frozen=True)
class ClassSquared(Command):
    parts = Part.CLASSES
    entry: LandClass
    squared: bool

    def write(self, contents: Contents) -> Step:
        others = [entry for entry in contents.files.squared if entry != self.entry]
        return _squaring(contents.files, [*others, self.entry] if self.squared else others)()

    def in_words(self) -> str:
        return f"the change of Square for '{self.entry.name}'"


@dataclass(frozen=True)
class ClassRenamed(Command):
    parts = _WHEREVER_NAMED
    old: LandClass
    new: LandClass

    def write(self, contents: Contents) -> Step:
        files = contents.files
        classes = [self.new if entry == self.old else entry for entry in files.samples.classes]
        squared = [self.new if entry == self.old else entry for entry in files.squared]
        following = partial(class_columns.rename, files.class_columns, self.old, self.new)
        return together([following, *_replacing(files, self.old, self.new, classes), _squaring(files, squared)])

    def in_words(self) -> str:
        return f"the renaming of '{self.old.name}' to '{self.new.name}'"


@dataclass(frozen=True)
class ClassesMerged(Command):
    """The map's patches take the new class at once. They join their neighbours at the next Make map."""

    parts = _WHEREVER_NAMED
    old: LandClass
    into: LandClass

    def write(self, contents: Contents) -> Step:
        files = contents.files
        classes = [entry for entry in files.samples.classes if entry != self.old]
        following = partial(class_columns.merge, files.class_columns, self.old, self.into)
        revising = partial(files.map.revise, content_changed=True)
        return together([following, *_replacing(files, self.old, self.into, classes), revising])

    def in_words(self) -> str:
        return f"the merging of '{self.old.name}' into '{self.into.name}'"


@dataclass(frozen=True)
class ClassDeleted(Command):
    """Its samples and corrections go with it. Validation answers stay, because they say what is on the ground."""

    parts = Part.CLASSES | Part.SAMPLES | Part.CORRECTIONS | Part.MAP
    old: LandClass

    def write(self, contents: Contents) -> Step:
        files = contents.files
        classes = [entry for entry in files.samples.classes if entry != self.old]
        revising = partial(files.map.revise, content_changed=False)
        return together([*_replacing(files, self.old, None, classes), revising])

    def in_words(self) -> str:
        return f"the deleting of '{self.old.name}'"


def _replacing(files: Files, old: LandClass, new: LandClass | None, classes: Sequence[LandClass]) -> list[Step]:
    """The steps that give a class's samples and corrections another class, or remove them."""
    samples, name = files.samples, new.name if new else None
    changes = {place: name for place, present in samples.samples.items() if present == old.name}
    return [partial(samples.write, changes, classes), partial(samples.corrections.replace_class, old.name, name)]


def _squaring(files: Files, classes: Sequence[LandClass]) -> Step:
    return partial(files.samples.write_notes, square=" ".join(sorted(str(entry.code) for entry in classes)))
