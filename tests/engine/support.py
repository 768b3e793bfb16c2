"""Making small files, and reading results with other means than the engine's."""

from types import SimpleNamespace

import numpy as np
import pyogrio
import rasterio
import shapely
from affine import Affine
from rasterio import features

from clickcover.common.messages import Listener

UTM = "EPSG:32632"
NORTH_UP = Affine(1, 0, 500_000, 0, -1, 5_300_000)
HALVES = np.repeat([[0, 1]], 32, axis=1).repeat(48, axis=0)


class Heard(Listener):
    def __init__(self):
        self.lines, self.warnings, self.fractions, self.texts, self.losses = [], [], [], [], []

    def log(self, text):
        self.lines.append(text)

    def warning(self, text):
        self.lines.append(text)
        self.warnings.append(text)

    def progress(self, fraction, text):
        self.fractions.append(fraction)
        self.texts.append(text)

    def loss(self, step, steps, loss):
        self.losses.append(loss)

    def __contains__(self, words):
        return any(words in line for line in self.lines)

    def __repr__(self):
        return "\n".join(self.lines)


def write_raster(path, values, transform=NORTH_UP, crs=UTM, driver="GTiff", descriptions=None, **options):
    values = values if values.ndim == 3 else values[None]
    count, rows, columns = values.shape
    with rasterio.open(path, "w", driver, columns, rows, count, crs, transform, values.dtype, **options) as dataset:
        dataset.write(values)
        if descriptions:
            dataset.descriptions = descriptions
    return path


def halves(bands=3, dtype="uint8", low=40, high=90):
    """An image that is dark on the left and bright on the right."""
    noise = np.random.default_rng(0).random((bands, *HALVES.shape))
    return (low + (high - low) * (HALVES + 0.06 * noise)).astype(dtype)


def at_pixels(places, transform=NORTH_UP):
    """Points at the centres of (column, row) pixels."""
    return shapely.points([transform @ (column + 0.5, row + 0.5) for column, row in places])


def write_vector(path, geometries, crs=UTM, layer=None, encoding=None, geometry_type="Unknown", **fields):
    columns = [
        np.array(values, object if any(isinstance(v, str) for v in values) else None) for values in fields.values()
    ]
    wkb = shapely.to_wkb(np.array(geometries, object), flavor="iso")
    pyogrio.raw.write(
        path,
        wkb,
        columns,
        list(fields),
        layer=layer,
        driver="KML" if path.suffix == ".kml" else None,
        geometry_type=geometry_type,
        crs=crs,
        encoding=encoding,
    )
    return path


def two_clicks(path, transform=NORTH_UP, crs=UTM, names=("dark", "bright")):
    return write_vector(path, at_pixels([(10, 20), (50, 20)], transform), crs, **{"class": list(names)})


def read_vector(path, layer=None):
    meta, _, wkb, values = pyogrio.raw.read(path, layer or 0)
    return SimpleNamespace(
        crs=meta["crs"], shapes=shapely.from_wkb(wkb), fields=dict(zip(meta["fields"], values, strict=True))
    )


def burnt(layer, image, values=None):
    """The layer's values on the image's grid; without values, how many polygons cover each pixel."""
    with rasterio.open(image) as dataset:
        merge = rasterio.enums.MergeAlg.add if values is None else rasterio.enums.MergeAlg.replace
        pairs = zip(layer.shapes, np.ones(len(layer.shapes), int) if values is None else values, strict=True)
        return features.rasterize(pairs, dataset.shape, transform=dataset.transform, merge_alg=merge, dtype="int32")


def painted(output, image, names):
    """A map as pixels that count `names` from 1."""
    layer = read_vector(output)
    return burnt(layer, image, [names.index(name) + 1 for name in layer.fields["class"]])


def pixels_of(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)


def accuracy(output, scene):
    from clickcover.tools.demo.demo_scene import CLASSES

    return np.mean(painted(output, scene.image, CLASSES) == pixels_of(scene.truth))


def assert_halves(output, image, names=("dark", "bright"), valid=True):
    found, expected = painted(output, image, list(names)), (HALVES + 1) * valid
    assert np.array_equal(found > 0, expected > 0)
    assert np.mean(found == expected) > 0.97
