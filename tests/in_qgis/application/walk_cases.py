"""A seeded random walk over the whole panel. After each step, the files hold what a simple model says."""

import os
import random
import shutil
from dataclasses import dataclass, field, replace

from osgeo import ogr
from qgis.core import QgsGeometry, QgsPointXY, QgsProject, QgsRectangle, QgsSpatialIndex, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from rig import choose, job_stopped, reopen, user  # noqa: F401

from clickcover.tools.rigs.panel_user import CONTROL, RIGHT, wait
from clickcover.ui.edit.editing import Mode

STEPS = {
    "click": 22, "clear": 6, "drag": 6, "key": 22, "undo": 22, "redo": 10, "suggest": 8, "add": 4, "rename": 5,
    "merge": 3, "paint": 8, "split": 4, "merge_patches": 3, "answer": 7, "edit_in_qgis": 3, "edit_while_closed": 2,
    "make_map": 2, "assess": 2, "switch_image": 1, "new_project": 1,
}  # fmt: skip
DURING_MAKE_MAP = ("click", "rename", "merge", "undo", "redo", "add")
REOPENING = 0.05  # the chance, between any two steps, that the project is closed and opened again


@dataclass(frozen=True)
class Model:
    """All that Undo restores. `labels` has the class of each labelled object, and `answers` that of each point."""

    classes: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)
    corrections: list = field(default_factory=list)  # their classes, oldest first
    cuts: list = field(default_factory=list)
    answers: dict = field(default_factory=dict)

    def renamed(self, old, new):
        def name(present):
            return new if present == old else present

        merging = new in self.classes
        return Model(
            [name(present) for present in self.classes if present != old or not merging],
            {key: name(present) for key, present in self.labels.items()},
            list(map(name, self.corrections)),
            list(map(name, self.cuts)),
            {key: name(present) for key, present in self.answers.items()},
        )


def rows(path, table=None):
    """The (id, class, geometry) of a table's rows, read through a connection of their own."""
    file = ogr.Open(str(path)) if path.exists() else None
    layer = file and (file.GetLayerByName(table) if table else file.GetLayer(0))
    return [(row.GetFID(), row["class"], row.geometry() and row.geometry().Clone()) for row in layer or ()]


class Walk:
    def __init__(self, user, images, seed):
        self.user, self.images, self.random = user, images, random.Random(seed)
        self.models, self.files, self.names = {image: Model() for image in images}, {}, map("c{}".format, range(999))
        self.index, self.painted = None, {image: [] for image in images}
        self.assessed = {}  # the content of each image's map when its accuracy was last measured
        self.open(images[0])

    def open(self, image):
        layers = [layer for layer in QgsProject.instance().mapLayers().values() if layer.source() == str(image)]
        self.user.show_tab(self.user.tab).source.image.setLayer(layers[0] if layers else self.user.open_image(image))
        self.image, self.chosen, self.question, self.past, self.future = image, 0, None, [], []
        self.labelling()
        self.files[image] = self.user.document.files.samples.path
        if self.index is None:  # the images are copies
            features = list(self.user.session.objects.layer.getFeatures())
            self.parts, self.index = {row.id(): (row["object"], row.geometry()) for row in features}, QgsSpatialIndex()
            self.index.addFeatures(features)
        while len(self.model.classes) < 3:
            self.add()

    def labelling(self):
        """Go to the Label tab, and press Start if that is needed."""
        if self.user.panel.tabs.currentWidget() is not self.user.tab:
            self.user.show_tab(self.user.tab)
        if not self.user.session.running:
            self.user.start()
        self.user.canvas.setFocus()

    def with_map(self, tab):
        """Go to a tab that needs a map."""
        if self.user.map is None:
            self.make_map()
        self.question = None
        return self.user.show_tab(tab)

    @property
    def model(self):
        return self.models[self.image]

    @property
    def current(self):
        return self.model.classes[min(self.chosen, len(self.model.classes) - 1)] if self.model.classes else None

    @property
    def can_map(self):
        return len(set(self.model.labels.values())) > 1

    def map_rows(self):
        return rows(self.user.document.files.map.path)

    def map_content(self):
        """Without the classes' names, since a new name does not change the accuracy."""
        patches = {}
        for _, name, shape in self.map_rows():
            patches.setdefault(name, set()).add(shape.ExportToWkt())
        return set(map(frozenset, patches.values()))

    def stored(self, table):
        return [name for _, name, _ in rows(self.files[self.image], table)]

    def objects_on(self, *places):
        points = [QgsPointXY(*place) for place in places]
        shape = QgsGeometry.fromPolylineXY(points) if len(points) > 1 else QgsGeometry.fromPointXY(points[0])
        near = (self.parts[part] for part in self.index.intersects(shape.boundingBox()))
        return {number for number, outline in near if outline.intersects(shape)}

    def somewhere(self):
        """A place on the image, at a whole pixel of the screen."""
        self.user.canvas.setExtent(QgsRectangle(499_990, 5_299_798, 500_202, 5_300_010))
        place = self.random.uniform(500_010, 500_182), self.random.uniform(5_299_818, 5_299_990)
        return tuple(self.user.canvas.getCoordinateTransform().toMapCoordinates(self.user.on_canvas(place)))

    def become(self, new, asked=None):
        self.past, self.future = [*self.past, (self.model, asked)], []
        self.models[self.image] = new

    def label(self, objects, name, asked=None):
        self.question = None
        labels = {key: name for key, name in {**self.model.labels, **dict.fromkeys(objects, name)}.items() if name}
        if labels != self.model.labels:
            self.become(replace(self.model, labels=labels), asked)

    def await_question(self):
        self.user.settle()
        (self.question,) = self.objects_on(self.user.tab.advice.question)
        assert self.question not in self.model.labels

    def click(self):
        self.labelling()
        self.user.click(place := self.somewhere())
        self.label(self.objects_on(place), self.current)

    def clear(self):
        self.labelling()
        self.user.click(place := self.somewhere(), RIGHT)
        self.label(self.objects_on(place), None)

    def drag(self):
        self.labelling()
        self.user.drag(*(ends := (self.somewhere(), self.somewhere())))
        self.label(self.objects_on(*ends), self.current)

    def key(self):
        self.labelling()
        index = self.random.randrange(len(self.model.classes) + 1)
        self.user.key(str(index + 1))
        if index < min(len(self.model.classes), 9):
            self.chosen = index
            if self.question:
                self.label([self.question], self.current, self.question)
                self.await_question()

    def _travel(self, key):
        """The Label and Edit tabs both reach the whole history. Returns whether the Label tab is in front."""
        on_label_tab = self.user.panel.tabs.currentWidget() is not self.user.panel.edit
        if on_label_tab:
            self.labelling()
        self.user.key(key, CONTROL)
        return on_label_tab

    def _refused(self):
        return self.user.tab.result.run.running and "is being made" in self.user.tab.status.text()

    def undo(self):
        self.user.tab.status.say()
        on_label_tab = self._travel(Qt.Key.Key_Z)
        if self.past and not self._refused():
            earlier, asked = self.past.pop()
            self.future.append((self.model, asked))
            self.models[self.image], self.question = earlier, asked if on_label_tab else None

    def redo(self):
        self.user.tab.status.say()
        self._travel(Qt.Key.Key_Y)
        if self.future and not self._refused():
            later, asked = self.future.pop()
            self.past.append((self.model, asked))
            self.models[self.image], self.question = later, None

    def suggest(self):
        self.labelling()
        self.user.key("n")
        if self.can_map:
            self.await_question()

    def add(self):
        self.user.show_tab(self.user.tab)
        self.user.add_classes(name := next(self.names))
        self.chosen = len(self.model.classes)
        self.become(replace(self.model, classes=[*self.model.classes, name]))

    def rename(self):
        if self.current:
            self.user.show_tab(self.user.tab)
            name = next(self.names)
            choose(self.user, "Rename", answer=lambda dialog: dialog.setTextValue(name))
            self.become(self.model.renamed(self.current, name))

    def merge(self):
        if others := [name for name in self.model.classes if name != self.current]:
            self.user.show_tab(self.user.tab)
            choose(self.user, "Merge Into", name := self.random.choice(others))
            self.become(self.model.renamed(self.current, name))

    def _sketch(self, mode, places):
        self.user.press(self.user.panel.edit.modes[mode])
        for place in places:
            self.user.click(place)
        self.user.click(places[-1], RIGHT)

    def _other_class(self, present):
        while not (others := [name for name in self.model.classes[:9] if name != present]):
            self.add()
        return self.random.choice(others)

    def paint(self):
        """Returns the middle of the painted square."""
        self.with_map(self.user.panel.edit)
        x, y = self.somewhere()
        name = self._other_class(_class_at(self.map_rows(), (x, y)))
        self.user.show_tab(self.user.panel.edit)
        self.user.key(str(1 + self.model.classes.index(name)))
        self._sketch(Mode.PAINT, [(x - 4, y - 4), (x + 4, y - 4), (x + 4, y + 4), (x - 4, y + 4)])
        self.become(replace(self.model, corrections=[*self.model.corrections, name]))
        self.painted[self.image].append((x + 1.5, y))
        return x, y

    def _observe(self, last):
        """Take over a correction whose rows depend on the map's shapes. From then on the model predicts them."""
        if self.user.document.next_undo is not last:
            self.become(replace(self.model, corrections=self.stored("corrections"), cuts=self.stored("cuts")))

    def split(self):
        (x, y), last = self.paint(), self.user.document.next_undo
        self._sketch(Mode.SPLIT, [(x, y - 6), (x, y + 6)])
        self._observe(last)
        return x, y

    def merge_patches(self):
        (x, y), last = self.split(), self.user.document.next_undo
        self.user.press(self.user.panel.edit.modes[Mode.MERGE])
        for east in (-2, 2):
            self.user.click((x + east, y))
        self._observe(last)
        assert len({key for key, _, shape in self.map_rows() for east in (-2, 2) if _holds(shape, (x + east, y))}) == 1

    def answer(self):
        tab = self.with_map(self.user.panel.validation)
        if self.user.document.points is None:
            tab.count.setValue(12)
            self.user.press(tab.draw_button)
            wait(lambda: not tab.run.running)
        if not tab.walk.running:
            self.user.press(tab.label_button)
        point, name = list(tab.walk.answers)[tab.walk.position], self._other_class(None)
        self.user.key(str(1 + self.model.classes.index(name)))
        self.become(replace(self.model, answers={**self.model.answers, point: name}))

    def assess(self):
        """Half of the time, the map is corrected while it is assessed."""
        self.answer()
        tab, content = self.user.panel.validation, self.map_content()
        with job_stopped(lambda: self.user.press(tab.assess_button)):
            if correcting := self.random.random() < 0.5:
                self.paint()
        wait(lambda: not tab.run.running)
        assert (self.user.document.accuracy is None) == correcting, tab.status.text()
        self.assessed[self.image] = content

    def _edit(self, layer, name, place):
        """Draw a polygon over the map, as QGIS's own tools let one do."""
        row = next(layer.getFeatures())
        row.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*place)).buffer(3, 1))
        row["fid"], row["class"] = None, name
        assert layer.startEditing() and layer.addFeature(row) and layer.commitChanges()
        self.painted[self.image].append(place)

    def _planned_edit(self):
        self.with_map(self.user.panel.deliver)
        place = self.somewhere()
        return self._other_class(_class_at(self.map_rows(), place)), place

    def _expect_correction(self, name):
        self.become(replace(self.model, corrections=[*self.model.corrections, name], cuts=self.stored("cuts")))

    def edit_in_qgis(self):
        name, place = self._planned_edit()
        self._edit(self.user.map, name, place)
        self._expect_correction(name)
        self._map_keeping_edits()

    def edit_while_closed(self):
        (name, place), source = self._planned_edit(), self.user.map.source()
        self.reopen(lambda: self._edit(QgsVectorLayer(source), name, place))
        self._expect_correction(name)
        self._map_keeping_edits()

    def _map_keeping_edits(self):
        """The drawn polygon overlaps others, so the walk goes on with a new map. The edited file must stay as it is."""
        self.check()
        path, content = self.user.document.files.map.path, self.map_content()
        self.make_map(during=0)
        assert self.user.document.files.map.path != path
        assert {shape.ExportToWkt() for *_, shape in rows(path)} == set().union(*content)

    def reopen(self, while_closed=lambda: None):
        reopen(self.image.parent, while_closed)
        self.chosen, self.question, self.past, self.future = 0, None, [], []

    def switch_image(self):
        self.open(self.images[1 - self.images.index(self.image)])

    def new_project(self):
        QgsProject.instance().clear()
        self.open(self.image)

    def make_map(self, during=3):
        """`during` steps are taken while the map is being made."""
        while not self.can_map:
            self.add()
            self.click()
        result, labelled = self.user.show_tab(self.user.tab).result, set(self.model.labels.values())
        with job_stopped(lambda: self.user.press(result.map_button)):
            for name in self.random.sample(DURING_MAKE_MAP, during):
                print(f"({name})", end=" ")
                getattr(self, name)()
        wait(lambda: not result.run.running)
        self.question = None
        assert result.status.text().startswith("Saved"), result.status.text()
        if not during:
            assert {name for _, name, _ in self.map_rows()} <= labelled | set(self.model.corrections)
            assert not self.user.document.map_behind

    def check(self):
        for image, path in self.files.items():
            model, file = self.models[image], ogr.Open(str(path))
            samples = [(*self.objects_on(point.GetPoint_2D()), name) for _, name, point in rows(path, "samples")]
            assert sorted(samples) == sorted(model.labels.items())
            assert [row["class"] for row in file.GetLayerByName("classes")] == model.classes
        assert (self.stored("corrections"), self.stored("cuts")) == (self.model.corrections, self.model.cuts)
        assert set(self.model.corrections) <= set(self.model.classes)
        document = self.user.document
        answers = {key: name for key, name, _ in rows(document.file("validation", ".gpkg")) if name}
        assert answers == self.model.answers
        self.question = self.question if self.can_map else None
        asked = self.user.tab.advice.question
        assert (self.objects_on(asked) if asked else {None}) == {self.question}
        if document.map is not None:
            self._check_map(document)

    def _check_map(self, document):
        patches, corrections = self.map_rows(), rows(self.files[self.image], "corrections")
        assert {name for _, name, _ in patches} <= {entry.value() for entry in document.map.renderer().categories()}
        for place in () if document.map_behind else self.painted[self.image]:
            assert _class_at(corrections, place) in (None, _class_at(patches, place))
        assert document.accuracy is None or self.assessed[self.image] == self.map_content()


def _holds(shape, place):
    point = ogr.Geometry(ogr.wkbPoint)
    point.AddPoint_2D(*place)
    return shape.Intersects(point)


def _class_at(table, place):
    """That of the last row that holds the place."""
    return next((name for _, name, shape in reversed(table) if _holds(shape, place)), None)


def test_a_random_walk(user, tmp_path):
    """CLICKCOVER_WALK_SEED takes another walk."""
    images = [
        tmp_path / "work" / "image.tif",
        shutil.copy(tmp_path / "work" / "image.tif", tmp_path / "work" / "image.tiff"),
    ]
    walk = Walk(user, images, int(os.environ.get("CLICKCOVER_WALK_SEED", "0")))
    steps = [name for name, count in STEPS.items() for _ in range(count)]
    walk.random.shuffle(steps)
    for name in steps:
        if walk.random.random() < REOPENING:
            print("reopen", end=" ")
            walk.reopen()
            walk.check()
        print(name, end=" ")
        getattr(walk, name)()
        walk.check()
