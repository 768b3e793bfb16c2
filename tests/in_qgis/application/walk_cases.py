"""A seeded random walk over the panel. After each step, every samples file holds what a simple model says."""

import os
import random
import shutil
from dataclasses import dataclass, field

from osgeo import ogr
from qgis.core import QgsGeometry, QgsPointXY, QgsProject, QgsSpatialIndex
from qgis.PyQt.QtCore import Qt
from rig import choose, user  # noqa: F401

from clickcover.tools.rigs.panel_user import CONTROL, RIGHT

STEPS = {
    "click": 30, "clear": 8, "drag": 8, "key": 30, "undo": 18, "redo": 8, "suggest": 10, "add": 5, "rename": 3,
    "merge": 2, "switch_image": 2, "new_project": 1, "make_map": 1,
}  # fmt: skip


@dataclass
class Model:
    """`labels` has the class of each labelled object."""

    classes: list = field(default_factory=list)
    labels: dict = field(default_factory=dict)


class Walk:
    def __init__(self, user, images, seed):
        self.user, self.images, self.random = user, images, random.Random(seed)
        self.models, self.files, self.names = {image: Model() for image in images}, {}, map("c{}".format, range(999))
        self.layers, self.index = {}, None
        self.open(images[0])

    def open(self, image):
        if image not in self.layers:
            self.layers[image] = self.user.open_image(image)
        self.user.tab.source.image.setLayer(self.layers[image])
        self.user.start()
        self.user.canvas.setFocus()
        self.image, self.chosen, self.question, self.past, self.future = image, 0, None, [], []
        self.files[image] = self.user.labelling.store.path
        if self.index is None:  # the images are copies
            features = list(self.user.labelling.objects.layer.getFeatures())
            self.parts, self.index = {own.id(): (own["object"], own.geometry()) for own in features}, QgsSpatialIndex()
            self.index.addFeatures(features)
        while len(self.model.classes) < 3:
            self.add()

    @property
    def model(self):
        return self.models[self.image]

    @property
    def current(self):
        return self.model.classes[min(self.chosen, len(self.model.classes) - 1)] if self.model.classes else None

    @property
    def can_map(self):
        return len(set(self.model.labels.values())) > 1

    def objects_on(self, *places):
        points = [QgsPointXY(*place) for place in places]
        shape = QgsGeometry.fromPolylineXY(points) if len(points) > 1 else QgsGeometry.fromPointXY(points[0])
        near = (self.parts[part] for part in self.index.intersects(shape.boundingBox()))
        return {own for own, outline in near if outline.intersects(shape)}

    def somewhere(self):
        """A place on the image, at a whole pixel of the screen."""
        self.user.canvas.zoomToFullExtent()
        place = self.random.uniform(500_005, 500_187), self.random.uniform(5_299_813, 5_299_995)
        return tuple(self.user.canvas.getCoordinateTransform().toMapCoordinates(self.user.on_canvas(place)))

    def become(self, classes, labels, asked=None):
        new = Model(classes, {own: name for own, name in labels.items() if name})
        if new != self.model:
            self.past, self.future = [*self.past, (self.model, asked)], []
            self.models[self.image] = new

    def paint(self, objects, name, asked=None):
        self.question = None
        self.become(self.model.classes, {**self.model.labels, **dict.fromkeys(objects, name)}, asked)

    def await_question(self):
        self.user.settle()
        (self.question,) = self.objects_on(self.user.tab.advice.question)
        assert self.question not in self.model.labels

    def click(self):
        self.user.click(place := self.somewhere())
        self.paint(self.objects_on(place), self.current)

    def clear(self):
        self.user.click(place := self.somewhere(), RIGHT)
        self.paint(self.objects_on(place), None)

    def drag(self):
        self.user.drag(*(ends := (self.somewhere(), self.somewhere())))
        self.paint(self.objects_on(*ends), self.current)

    def key(self):
        index = self.random.randrange(len(self.model.classes) + 1)
        self.user.key(str(index + 1))
        if index < min(len(self.model.classes), 9):
            self.chosen = index
            if self.question:
                self.paint([self.question], self.current, self.question)
                self.await_question()

    def undo(self):
        self.user.key(Qt.Key.Key_Z, CONTROL)
        if self.past:
            earlier, self.question = self.past.pop()
            self.future.append((self.model, self.question))
            self.models[self.image] = earlier

    def redo(self):
        self.user.key(Qt.Key.Key_Y, CONTROL)
        if self.future:
            later, asked = self.future.pop()
            self.past.append((self.model, asked))
            self.models[self.image], self.question = later, None

    def suggest(self):
        self.user.key("n")
        if self.can_map:
            self.await_question()

    def add(self):
        self.user.add_classes(name := next(self.names))
        self.chosen = len(self.model.classes)
        self.become([*self.model.classes, name], self.model.labels)

    def replace(self, old, new):
        classes = [new if name == old else name for name in self.model.classes]
        classes = [name for name in self.model.classes if name != old] if new in self.model.classes else classes
        self.become(classes, {own: new if name == old else name for own, name in self.model.labels.items()})

    def rename(self):
        if self.current:
            name = next(self.names)
            choose(self.user, "Rename", answer=lambda dialog: dialog.setTextValue(name))
            self.replace(self.current, name)

    def merge(self):
        if others := [name for name in self.model.classes if name != self.current]:
            choose(self.user, "Merge Into", name := self.random.choice(others))
            self.replace(self.current, name)

    def switch_image(self):
        self.open(self.images[1 - self.images.index(self.image)])

    def new_project(self):
        QgsProject.instance().clear()
        self.layers = {}
        self.open(self.image)

    def make_map(self):
        while not self.can_map:
            self.add()
            self.click()
        layer, self.question = self.user.make_map(), None
        assert {feature["class"] for feature in layer.getFeatures()} == set(self.model.labels.values())

    def check(self):
        for image, path in self.files.items():
            file, model = ogr.Open(str(path)), self.models[image]
            samples = [(own.geometry().GetPoint_2D(), own["class"]) for own in file.GetLayerByName("samples")]
            assert sorted((*self.objects_on(place), name) for place, name in samples) == sorted(model.labels.items())
            assert [row["class"] for row in file.GetLayerByName("classes")] == model.classes
        self.question = self.question if self.can_map else None
        asked = self.user.tab.advice.question
        assert (self.objects_on(asked) if asked else {None}) == {self.question}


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
        print(name, end=" ")
        getattr(walk, name)()
        walk.check()
