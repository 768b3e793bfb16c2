"""Accuracy figures against scikit-learn, a worked example and a known truth."""

import itertools
import json
import re
import subprocess
import sys

import numpy as np
import pytest
import shapely
from scipy import stats
from sklearn import metrics
from support import NORTH_UP, accuracy, at_pixels, burnt, painted, pixels_of, read_vector, write_raster, write_vector

from clickcover.common.errors import ModelError, OptionError, SampleError
from clickcover.common.intervals import interval
from clickcover.engine.assessment import sampling
from clickcover.engine.assessment.stratified import Design, adjusted_figures
from clickcover.engine.class_maps.raster_map import RasterMap
from clickcover.engine.training.folds import spatial_folds, spatial_groups
from clickcover.tools.demo.demo_scene import CLASSES


@pytest.mark.parametrize("kind", ["output", "raster"])
def test_dense_figures_equal_scikit_learn_s(run, mapped, scene, tmp_path, kind):
    files = {"report": tmp_path / "r.html", "figures": tmp_path / "f.json", "errors": tmp_path / "e.gpkg"}
    found = run("assess", map=getattr(mapped, kind), reference=scene.truth, **files)
    names = [row["class"] for row in found["classes"]]
    truth = np.array([names.index(name) + 1 for name in CLASSES])[pixels_of(scene.truth).ravel() - 1]
    guess = painted(mapped.output, scene.image, names).ravel()
    assert np.array_equal(np.array(found["matrix"])[:, :-1], metrics.confusion_matrix(truth, guess))
    for name, score in (
        ("oa", metrics.accuracy_score),
        ("kappa", metrics.cohen_kappa_score),
        ("aa", metrics.balanced_accuracy_score),
    ):
        assert found[name] == pytest.approx(score(truth, guess))
    per_class = {
        "users_accuracy": metrics.precision_score,
        "producers_accuracy": metrics.recall_score,
        "f1": metrics.f1_score,
        "iou": metrics.jaccard_score,
    }
    for name, score in per_class.items():
        assert [row[name] for row in found["classes"]] == pytest.approx(score(truth, guess, average=None))
    assert found["miou"] == pytest.approx(metrics.jaccard_score(truth, guess, average="macro"))
    assert [row["map_area"] for row in found["classes"]] == pytest.approx(
        np.bincount(guess)[1:] * 0.25 / 0.9996**2 / 1e4, rel=1e-3
    )
    assert np.array_equal(burnt(read_vector(files["errors"]), scene.image).ravel(), truth != guess)
    assert json.loads(files["figures"].read_text("utf-8"))["oa"] == found["oa"]
    page = files["report"].read_text("utf-8")
    assert "Reference (rows)" in page and "://" not in page and ("mapped with ClickCover" in page) == (kind == "output")


def test_boundaries_purity_and_the_best_possible_accuracy(run, tmp_path):
    truth = write_raster(
        tmp_path / "t.tif", np.repeat([[1, 2, 0]], [20, 20, 4], axis=1).repeat(10, axis=0).astype(np.uint8)
    )
    cuts = [0, 12, 22, 30, 44]
    strips = [
        shapely.box(500_000 + left, 5_299_990, 500_000 + right, 5_300_000) for left, right in itertools.pairwise(cuts)
    ]
    found = run(
        "assess", map=write_vector(tmp_path / "m.gpkg", strips, kind=[1, 1, 2, 1]), reference=truth, field="kind"
    )
    assert (found["oa"], found["best_possible"], found["count"]) == (0.7, 0.95, 400)
    assert (found["boundary_recall"], found["boundary_precision"]) == (1, 0.5)
    assert [(band["objects"], band["accuracy"]) for band in found["by_purity"]] == [
        (0, None),
        (1, 0.8),
        (0, None),
        (3, 200 / 300),
    ]


def test_polygons_as_the_reference_and_uncovered_ground(run, mapped, scene, tmp_path):
    run("classify", image=scene.image, model=mapped.model, output=tmp_path / "d.gpkg", dissolve=True)
    assert run("assess", map=mapped.output, reference=tmp_path / "d.gpkg")["oa"] == 1
    run(
        "classify",
        image=scene.image,
        model=mapped.model,
        output=tmp_path / "half.gpkg",
        extent=[500_000, 5_299_808, 500_096, 5_300_000],
    )
    assert (
        run("assess", map=tmp_path / "half.gpkg", reference=scene.truth)["unmapped"] == 0.5
        and "counts as wrong" in run.heard
    )


def test_unmatched_classes_give_n_a_and_coinciding_samples_a_warning(run, mapped, scene, tmp_path):
    clicks = read_vector(scene.clicks)
    names = [{"road": "rail"}.get(name, name).upper() for name in clicks.fields["class"]]
    found = run(
        "assess",
        map=mapped.output,
        reference=write_vector(tmp_path / "r.gpkg", clicks.shapes, **{"class": names}),
        report=tmp_path / "r.html",
    )
    rows = {row["class"]: row for row in found["classes"]}
    assert (found["only_in_map"], found["only_in_reference"]) == (["road"], ["RAIL"]) and found["adjusted_oa"] is None
    assert (
        rows["road"]["producers_accuracy"] is None
        and rows["RAIL"]["users_accuracy"] is None
        and rows["RAIL"]["f1"] == 0
    )
    assert "120 of the 120 reference points coincide" in run.heard and ">n/a<" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    run("assess", map=mapped.raster, reference=scene.clicks, samples=scene.clicks, field="code")
    assert "120 of the 120 reference points coincide" in run.heard


def test_references_that_cannot_be_used(run, mapped, tmp_path):
    for reference, words in (
        (write_vector(tmp_path / "empty.gpkg", [], **{"class": []}), "No feature of empty.gpkg has a class"),
        (
            write_vector(tmp_path / "far.gpkg", [shapely.Point(0, 0)], **{"class": ["road"]}),
            "far.gpkg does not overlap map.gpkg",
        ),
        (
            write_vector(tmp_path / "away.gpkg", [shapely.box(0, 0, 9, 9)], **{"class": ["road"]}),
            "away.gpkg does not overlap",
        ),
        (
            write_raster(tmp_path / "far.tif", np.ones((4, 4), np.uint8), NORTH_UP.translation(9, 9)),
            "far.tif does not overlap",
        ),
        (write_vector(tmp_path / "other.gpkg", at_pixels([(5, 5)]), **{"class": ["moon"]}), "No class of other.gpkg"),
    ):
        with pytest.raises(SampleError, match=words):
            run("assess", map=mapped.output, reference=reference)


def test_the_worked_example_of_olofsson():
    """Olofsson et al. 2014, tables 8 and 9: rows are map classes, and pixels are 0.09 ha."""
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    mapped, truth = np.indices((4, 4)).reshape(2, -1).repeat(counts.ravel(), axis=1)
    found = adjusted_figures(
        Design(mapped, np.array([200_000, 150_000, 3_200_000, 6_450_000]) * 0.09), truth, mapped, 4, 1
    )
    assert (found["adjusted_oa"], found["adjusted_oa_margin"]) == pytest.approx((0.95, 0.02), abs=0.005)
    first = found["classes"][0]
    assert (first["adjusted_area"], first["adjusted_area_margin"]) == pytest.approx((21_158, 6158), abs=1)
    accuracies = [
        first[f"adjusted_{side}_{figure}"] for side in ("users", "producers") for figure in ("accuracy", "margin")
    ]
    assert accuracies == pytest.approx([0.88, 0.07, 0.75, 0.21], abs=0.005)


def test_intervals_cover_a_known_truth_95_times_in_100(tmp_path):
    random = np.random.default_rng(0)
    truth = random.choice(4, (40, 40), p=[0.5, 0.3, 0.16, 0.04]).repeat(3, 0).repeat(3, 1)
    guess = np.where(random.random(truth.shape) < 0.22, random.choice(4, truth.shape, p=[0.4, 0.3, 0.2, 0.1]), truth)
    class_map, reference = (
        RasterMap.open(str(write_raster(tmp_path / name, values.astype(np.uint8) + 1)))
        for name, values in (("m.tif", guess), ("t.tif", truth))
    )
    areas, covered = class_map.areas(), []
    counts = sampling.allocate(areas, sampling.suggested_size(0.85, 0.02))
    assert counts.sum() == 319
    for seed in range(500):
        points = np.vstack(sampling.draw(class_map, counts, np.random.default_rng(seed), None, 0))
        mapped = np.repeat(range(4), counts)
        found = adjusted_figures(Design(mapped, areas), reference.at(points), mapped, 4, areas.sum())
        estimates = [
            (found["adjusted_oa"], found["adjusted_oa_margin"]),
            *((row["adjusted_area"], row["adjusted_area_margin"]) for row in found["classes"][:3]),
        ]
        true = [np.mean(truth == guess), *(np.mean(truth == label) for label in range(3))]
        covered.append([abs(value - known) <= margin for (value, margin), known in zip(estimates, true, strict=True)])
    print("coverage of the accuracy and of three areas:", np.mean(covered, axis=0))
    assert all(0.92 <= share <= 0.98 for share in np.mean(covered, axis=0))


@pytest.mark.parametrize("design", ["stratified", "simple"])
@pytest.mark.parametrize("kind", ["output", "raster"])
def test_a_validation_sample_from_drawing_to_areas(run, mapped, scene, tmp_path, kind, design):
    class_map = getattr(mapped, kind)
    assert (
        run("sample", map=class_map, samples=scene.clicks, design=design, distance=4, output=tmp_path / "v.gpkg")[
            "points"
        ]
        == 319
    )
    points, polygons = read_vector(tmp_path / "v.gpkg"), read_vector(mapped.output)
    assert shapely.distance(points.shapes, shapely.union_all(read_vector(scene.clicks).shapes)).min() > 3.99
    point, polygon = shapely.STRtree(polygons.shapes).query(points.shapes, "within")
    assert np.array_equal(points.fields["stratum"][point], polygons.fields["class"][polygon]) and set(
        points.fields["class"]
    ) == {None}
    assert (np.unique(points.fields["stratum"], return_counts=True)[1].min() >= 26) == (design == "stratified")
    columns, rows = ((shapely.get_coordinates(points.shapes) - (500_000, 5_300_000)) * (2, -2)).astype(int).T
    truth = pixels_of(scene.truth)
    labelled = write_vector(
        tmp_path / "l.gpkg",
        points.shapes,
        **{**points.fields, "class": [CLASSES[code - 1] for code in truth[rows, columns]]},
    )
    found = run("assess", map=class_map, reference=labelled, report=tmp_path / "r.html")
    assert found["design"] == design and not found["cautions"]
    assert found["adjusted_oa"] == pytest.approx(accuracy(mapped.output, scene), abs=2 * found["adjusted_oa_margin"])
    grass = next(row for row in found["classes"] if row["class"] == "grass")
    assert grass["adjusted_area"] == pytest.approx(
        (truth == 3).sum() * 0.25 / 1e4, abs=2 * grass["adjusted_area_margin"]
    )


def test_neighbours_and_pieces_of_a_polygon_share_a_fold():
    random = np.random.default_rng(0)
    places = np.column_stack([np.zeros(600), random.uniform(0, 2000, (600, 2))])
    features, labels = np.maximum(np.arange(600), 40), random.integers(0, 3, 600)
    folds = spatial_folds(spatial_groups(places, features), labels, 0)
    one, other = np.nonzero(np.linalg.norm(places[:, None] - places, axis=2) < 12)
    assert (one != other).any() and np.array_equal(folds[one], folds[other]) and len(set(folds[:41])) == 1
    assert np.bincount(folds).min() > 80


def test_comparing_methods(run, scene, tmp_path):
    files = {"report": tmp_path / "r.html", "table": tmp_path / "t.csv"}
    result = run(
        "compare", image=scene.image, samples=scene.clicks, methods="obia-svm,fast", sizes="all,1", repeats=3, **files
    )
    trials = {(trial["method"], trial["samples_per_class"]): trial for trial in result["trials"]}
    assert (
        trials["fast", "all"]["mean"] > trials["fast", 1]["mean"] and trials[result["best"], "all"]["p_value"] is None
    )
    worse, better = sorted((trials[method, 1] for method in ("fast", "obia-svm")), key=lambda trial: trial["mean"])
    assert worse["p_value"] == pytest.approx(
        stats.ttest_ind(worse["accuracies"], better["accuracies"], equal_var=False).pvalue
    )
    assert len(files["table"].read_text("utf-8").splitlines()) == 5 and "Welch" in files["report"].read_text("utf-8")


def test_comparing_at_shares_of_the_samples(run, scene, tmp_path):
    given = {"image": scene.image, "samples": scene.clicks, "repeats": 3}
    small, large = run("compare", methods="obia-svm", sizes="50 %,20%", report=tmp_path / "r.html", **given)["trials"]
    assert [small["samples_per_class"], large["samples_per_class"], small["p_smaller_size"]] == ["20%", "50%", None]
    welch = stats.ttest_ind(small["accuracies"], large["accuracies"], equal_var=False).pvalue
    assert large["p_smaller_size"] == pytest.approx(welch) and "all other samples" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    for sizes in ("5,10%", "100%", "0%"):
        with pytest.raises(OptionError, match="not a list of sample sizes"):
            run("compare", sizes=sizes, **given)
    (weights := tmp_path / "w.pth").write_text("not weights")
    with pytest.raises(OptionError, match="one file cannot serve both"):
        run("compare", methods="osa-cnn,iocnn", weights=weights, **given)
    with pytest.raises(ModelError, match="weights for GoogLeNet"):
        run("compare", methods="osa-cnn", weights=weights, **given)


@pytest.mark.skipif(sys.platform != "linux", reason="The judge needs Debian's own Python and GDAL.")
def test_a_real_scene_scores_as_the_judge_says(run, shared, tmp_path):
    scene = shared / "scenes" / "zurich"
    run(
        "map",
        image=scene / "image.tif",
        samples=scene / "clicks" / "20-a.gpkg",
        field="code",
        output=tmp_path / "m.gpkg",
    )
    judged = json.loads(
        subprocess.run(
            ["/usr/bin/python3", shared / "score.py", scene, tmp_path / "m.gpkg"], capture_output=True, check=True
        ).stdout
    )
    found = run("assess", map=tmp_path / "m.gpkg", reference=scene / "truth.tif", field="code")
    assert (
        all(found[name] == pytest.approx(judged[name], abs=0.001) for name in ("oa", "kappa", "miou"))
        and judged["oa"] > 0.85
    )


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [(80, 5, " ± 5.0"), (50, 98, " (0.0 to 100.0)"), (3, 4, " (0.0 to 7.0)"), (100, 0, ""), (50, None, "")],
)
def test_an_interval_stays_within_what_is_possible(value, margin, text):
    assert interval(value, margin, 100, 1) == text


def test_the_report_lists_classes_by_code_and_counts_corrections(run, tmp_path):
    strips = [shapely.box(500_000 + left, 5_299_990, 500_010 + left, 5_300_000) for left in (0, 10)]
    fields = {"class": ["water", "grass"], "code": [1, 2], "source": ["corrected", "predicted"]}
    class_map = write_vector(tmp_path / "m.gpkg", strips, **fields)
    points = shapely.points([(500_000 + x, 5_299_995) for x in (1, 2, 3, 11, 12)])
    truth = write_vector(tmp_path / "t.gpkg", points, **{"class": ["water"] * 4 + ["grass"]})
    run("assess", map=class_map, reference=truth, report=tmp_path / "r.html")
    text = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "r.html").read_text("utf-8")).split())
    assert "water grass total water 3 1 4 grass 0 1 1" in text
    assert "1 of the map&#x27;s polygons was corrected by hand" in text
