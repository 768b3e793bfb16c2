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
        # A new class may have the code of a deleted one, which must not make it squared or counted.
        return together([_ticking(files, files.squared, files.counted), partial(files.samples.write, {}, self.classes)])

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
        return _ticking(contents.files, [*others, self.entry] if self.squared else others, contents.files.counted)()

    def in_words(self) -> str:
        return f"the change of Square for '{self.entry.name}'"


@dataclass(frozen=True)
class ClassCounted(Command):
    """The map shows it after the next Make map. The class's outlines stay, also while it is not counted."""

    parts = Part.CLASSES | Part.CORRECTIONS
    entry: LandClass
    counted: bool

    def write(self, contents: Contents) -> Step:
        files = contents.files
        others = [entry for entry in files.counted if entry != self.entry]
        ticking = _ticking(files, files.squared, [*others, self.entry] if self.counted else others)
        return together([ticking, partial(files.map.revise, content_changed=False)])

    def in_words(self) -> str:
        return f"the change of Count for '{self.entry.name}'"


@dataclass(frozen=True)
class ClassRenamed(Command):
    parts = _WHEREVER_NAMED
    old: LandClass
    new: LandClass

    def write(self, contents: Contents) -> Step:
        files = contents.files
        classes, squared, counted = (
            [self.new if entry == self.old else entry for entry in listed]
            for listed in (files.samples.classes, files.squared, files.counted)
        )
        following = partial(class_columns.rename, files.class_columns, self.old, self.new)
        noted = _ticking(files, squared, counted), partial(files.plots.rename_counts, self.old.name, self.new.name)
        return together([following, *_replacing(files, self.old, self.new, classes), *noted])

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
    """The steps that give a class's samples, examples and corrections another class, or remove them."""
    samples, name = files.samples, new.name if new else None
    changes = {place: name for place, present in samples.samples.items() if present == old.name}
    tables = samples.corrections, samples.examples
    return [partial(samples.write, changes, classes), *(partial(t.replace_class, old.name, name) for t in tables)]


def _ticking(files: Files, squared: Sequence[LandClass], counted: Sequence[LandClass]) -> Step:
    """The step that notes which classes have the ticks Square and Count."""
    square, count = (" ".join(sorted(str(entry.code) for entry in classes)) for classes in (squared, counted))
    return partial(files.samples.write_notes, square=square, count=count)
