"""The map that Make map last wrote: its file, its layer, and what is known about its content."""

from __future__ import annotations

import re
import uuid
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

from qgis.core import QgsProject, QgsVectorLayer

from ...common.cache import stamps
from ...common.classes import LandClass
from ...common.errors import OutputError
from ..bridge import styles
from ..bridge.database import table_names
from ..bridge.files import free_path
from ..bridge.project import add_layer, layer_of, path_of
from ..bridge.tables import hold, open_table
from . import map_replacing, map_styling
from .class_columns import ClassColumn
from .corrections import Shape
from .history import Step, together
from .map_baseline import Baseline
from .rows import Changes, Rows
from .samples_file import SamplesFile


class MadeMap:
    """The samples file's notes name the map's file, so it is found again without a saved project.

    `layer` is the project's layer for it, if there is one. `generation` grows whenever the rows are replaced or are
    edited elsewhere. A step that was recorded for an earlier generation no longer fits the rows, and leaves them alone.
    """

    def __init__(self, samples: SamplesFile) -> None:
        self._samples, self._notes, self._baseline = samples, samples.notes, Baseline(samples.path)
        self.layer: QgsVectorLayer | None = None
        self.path: Path | None = None
        self.generation, self._table = 0, ""
        self._seen: object = None  # the state of the file when its rows were last compared or written
        self.find_layer()

    @property
    def revision(self) -> str:
        """A text that changes whenever the map's content does. An undo brings the earlier text back."""
        return self._notes.get("map_revision")

    @property
    def behind(self) -> bool:
        """Whether the classes or the corrections have changed in a way that only Make map can show."""
        return bool(self._notes.get("map_behind"))

    @property
    def visible(self) -> bool:
        node = None if self.layer is None else QgsProject.instance().layerTreeRoot().findLayer(self.layer)
        return node is not None and bool(node.isVisible())

    def show(self, visible: bool) -> None:
        node = None if self.layer is None else QgsProject.instance().layerTreeRoot().findLayer(self.layer)
        if node is not None and visible:
            node.setItemVisibilityCheckedParentRecursive(True)
        elif node is not None:
            node.setItemVisibilityChecked(False)

    def find_layer(self) -> None:
        self.path = self._samples.noted_file("map") or self._unnoted_file()
        self._table = next(iter(table_names(self.path, spatial=True)), "") if self.path else ""
        self.layer = layer_of(self.path, self._table) if self.path else None

    def add_to_project(self, *, visible: bool) -> None:
        if self.path and self._table and self.layer is None:
            layer = QgsVectorLayer(str(self.path), self.path.stem)
            if map_styling.restyle(layer, (), self._samples.classes) is None:
                styles.by_class(layer, self._samples.classes)
            self.layer = add_layer(layer, below=self._samples.layer, visible=visible)

    def replace_older_layer(self) -> None:
        """Show this map in place of an earlier one. A project that was not saved after Make map still has that one."""
        older = self._unnoted_file()
        if self.layer is None and older and (layer := layer_of(older, self._table)) is not None:
            node = QgsProject.instance().layerTreeRoot().findLayer(layer)
            self.add_to_project(visible=bool(node.isVisible()))
            node.setItemVisibilityChecked(False)

    def require_saved(self) -> None:
        if self.layer is not None and self.layer.isModified():
            raise OutputError(f"{self.layer.name()} is being edited. Save or discard those edits first.")

    def require_replaceable(self) -> None:
        if self.layer is not None and self.layer.isEditable():
            raise OutputError(f"{self.layer.name()} is being edited. Toggle editing off, and make the map again.")

    def replace(self, new: Path) -> Path | None:
        """Make a finished file the map. Returns the earlier file if it stays, because it may hold the user's work."""
        self.require_replaceable()
        old, layer, usual = self.path, self.layer, self._samples.beside("map", ".gpkg")
        kept = old if old and (self._notes.get("map_edited") or map_replacing.holds_more_than_the_map(old)) else None
        target = old if old and not kept else free_path(usual.parent, usual.stem, ".gpkg")
        path = map_replacing.put_in_place(new, target, layer)
        self.generation += 1
        self._notes.set(map=path.name, map_edited="", map_behind="", map_baseline="", map_revision=uuid.uuid4().hex)
        self.find_layer()
        if self.layer is None:
            self.add_to_project(visible=True)
        elif old and self.layer.name() == old.stem:
            self.layer.setName(path.stem)
        self.show(True)
        self.take_baseline()
        return kept

    def read_outside_edits(self) -> dict[int, Shape | None] | None:
        """Compare the file with the baseline. Returns None if nobody else has changed it since the panel did.

        Otherwise it returns the earlier state of the rows that differ, as far as that is known. They are reported
        again and again, until `take_baseline` is called.
        """
        if self.path is None or self._seen == self._state():
            return None
        differences = self._baseline.differences(self.path, self._table, self._notes.get("map_baseline"))
        if differences is None:  # Nothing shows whether it was edited, so the file is kept.
            self._notes.set(map_edited=self._notes.get("map_edited") or "unknown")
            self.take_baseline()
            return None
        if differences.any:
            return differences.before or {}
        self._seen = self._state()
        return None

    def note_outside_edits(self) -> None:
        """The file will be kept, and figures that were measured on it no longer hold."""
        self.generation += 1
        self._notes.set(map_edited="yes", map_revision=uuid.uuid4().hex)
        if self.layer is not None and not self.layer.isEditable():
            self.layer.updateExtents()
            self.layer.triggerRepaint()

    def take_baseline(self) -> None:
        if self.path is not None:
            self._notes.set(map_baseline=self._baseline.take(self.path, self._table))
            self._seen = self._state()

    def whole_layer(self) -> QgsVectorLayer:
        """A layer with all rows of the file, also if the project has none, or has one with a filter."""
        if self.path is None:
            raise OutputError("There is no map yet. Press Make map on the Label tab.")
        if self.layer is None:
            return open_table(self.path, self._table)
        hold(self.layer)
        return open_table(self.path, self._table) if self.layer.subsetString() else self.layer

    def counted(self, classes: Sequence[LandClass]) -> list[LandClass]:
        """Those of the classes that were counted when the map was made."""
        codes = styles.counted_codes(self.layer) if self.layer is not None and classes else ()
        return [entry for entry in classes if entry.code in codes]

    def totals(self, classes: Sequence[LandClass]) -> dict[str, int]:
        """The number of instances of each of the classes that were counted."""
        column = ClassColumn(None, self.layer, "class", lambda _: None)
        return {entry.name: len(column.rows(entry.name)) for entry in self.counted(classes)}

    def write_rows(self, changes: Changes) -> Step:
        """Write a correction's rows."""
        return self._for_this_generation(partial(together, [partial(self._write_rows, changes), self._revising()]))

    def revise(self, *, content_changed: bool) -> Step:
        """Note a change of the classes or corrections that the map shows only in part, or not at all."""
        return self._for_this_generation(self._revising(behind=True, content_changed=content_changed))

    def mark_behind(self) -> Step:
        """Note that the map differs from what Make map would give. That stays true after an undo."""
        self._notes.set(map_behind="yes" if self.path else "")
        return self.mark_behind

    def columns(self) -> list[ClassColumn]:
        if self.path is None:
            return []
        self.require_saved()
        layer = self.whole_layer()
        return [
            ClassColumn((field, self.generation), layer, field, self._written, code_field)
            for field, code_field in (("class", "code"), ("runner_up", ""))
            if layer.fields().lookupField(field) >= 0
        ]

    def restyle(self, old: Sequence[LandClass], *, stored: bool = True) -> None:
        """Show the present classes, and change the `stored` style too. `old` are those that were shown until now."""
        shown = None if self.layer is None else map_styling.restyle(self.layer, old, self._samples.classes)
        if self.layer is not None and shown and stored and not self.layer.isEditable():
            map_styling.store_style(self.layer, shown)

    def _revising(self, *, behind: bool = False, content_changed: bool = True) -> Step:
        notes = {"map_revision": uuid.uuid4().hex} if content_changed else {}
        return partial(self._samples.write_notes, **notes, **({"map_behind": "yes"} if behind else {}))

    def _for_this_generation(self, step: Step) -> Step:
        return self._guarded(step, self.generation)

    def _guarded(self, step: Step, generation: int) -> Step:
        if generation != self.generation or self.path is None:
            self.mark_behind()
            return partial(self._guarded, step, generation)
        self.require_saved()
        return partial(self._guarded, step(), generation)

    def _write_rows(self, changes: Changes) -> Step:
        before = Rows(self.whole_layer()).replace(changes)
        self._written(changes)
        return partial(self._write_rows, before)

    def _written(self, rows: Collection[int]) -> None:
        if self.path is not None:
            self._baseline.update(self.path, self._table, rows)
            self._seen = self._state()
        if self.layer is not None:
            self.layer.triggerRepaint()

    def _state(self) -> object:
        return self.path, stamps([str(self.path), f"{self.path}-wal"])

    def _unnoted_file(self) -> Path | None:
        """The file of the project's top layer with a map's usual name. Samples of version 1 note no other map."""
        usual = re.escape(str(self._samples.beside("map", "")))
        paths = map(path_of, QgsProject.instance().layerTreeRoot().layerOrder())
        return next(
            (path for path in paths if re.fullmatch(rf"{usual}(-\d+)?\.gpkg", str(path)) and path.is_file()), None
        )
