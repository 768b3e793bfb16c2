import numpy as np

from clickcover.engine.cartography.regions import Evidence, dissolve, pixel_graph
from clickcover.engine.cartography.sieve import Sieve
from clickcover.engine.core.grid import Box

GRASS, ROOF, CAR = np.eye(3).tolist()


def sieved(segments, probabilities, min_size=None, clicks=()):
    table = np.array([[0, 0, 0], *probabilities], np.float32)
    classes, none = (table.argmax(axis=1) + 1).astype(np.int32)[segments], np.zeros(len(table), bool)
    evidence, places = Evidence(segments, table, none, none), np.array(clicks, int).reshape(-1, 3)
    graph, numbered = pixel_graph(classes, evidence, places, Box(0, 0, *segments.shape))
    sieve = Sieve.suited_to(dissolve(graph.regions, graph.contacts)[0], min_size)
    patches, numbers = sieve.applied(graph.regions, graph.contacts)
    return patches.classes[numbers][numbered]


def grass_and_roof():
    segments = np.ones((100, 100), np.int32)
    segments[:, 50:] = 2
    return segments


def test_a_speck_joins_its_likeliest_neighbour_not_its_longest_unless_clicked():
    segments = grass_and_roof()
    segments[10:14, 46:50] = 3
    table = [GRASS, ROOF, [0.05, 0.45, 0.5]]
    assert sieved(segments, table, 20)[11, 47] == 2
    assert sieved(segments, table, 20, clicks=[(11, 47, 3)])[11, 47] == 3


def test_the_default_removes_specks_but_not_a_class_of_small_things():
    segments = grass_and_roof()
    segments[10:13, 10:16] = segments[30:33, 10:16] = 3
    segments[50:53, 10:16] = 2
    classes = sieved(segments, [GRASS, ROOF, CAR])
    assert classes[[11, 31, 51], 12].tolist() == [3, 3, 1]


def test_of_two_equal_patches_the_doubtful_one_goes_unless_all_is_to_be_kept():
    segments = grass_and_roof()
    segments[10:20, 10:20], segments[40:50, 10:20] = 2, 3
    table = [GRASS, ROOF, [0.45, 0.55, 0]]
    assert sieved(segments, table)[[15, 45], 15].tolist() == [2, 1]
    assert sieved(segments, table, 0)[[15, 45], 15].tolist() == [2, 2]
