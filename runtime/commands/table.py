"""Every command, with its options, defaults and help."""

from __future__ import annotations

from ...common import weights
from . import shared_options as common
from .options import Command, Figure, Kind, Option
from .shared_options import advanced

_MAPPING, _ACCURACY, _OBJECTS, _COMPUTER = "Mapping", "Accuracy", "Objects", "Set-up"
_OBJECT_COUNT = Figure("objects", "Number of polygons")
_ESTIMATE = Figure("accuracy", "Cross-validated accuracy")
_DEVICE_NAME = Figure("device_name", "Device", is_text=True)
_MODEL_FILE = Option("model", Kind.OUTPUT_FILE, "Model", "All that classifying needs, in one file.", suffix="ccmodel")
_TRAINING_REPORT = common.REPORT.but(label="Training report")
_MAP = Option(
    "map", Kind.LAYER_OR_RASTER, "Map", "Classified polygons or a class raster.", required=True, parameter_name="INPUT"
)
_MAP_FIELD = Option(
    "map_field", Kind.FIELD, "Class field of the map", "By default 'class' or 'code'.", parent="map", advanced=True
)
_REFERENCE = Option(
    "reference", Kind.LAYER_OR_RASTER, "Reference", "Points, polygons or a raster of true classes.", required=True
)
_REFERENCE_FIELD = common.FIELD.but(
    parent="reference",
    default=None,
    help="The reference's class field. For a reference raster, the map's field with its codes.",
)
_GIVEN_OBJECTS = common.SEGMENTS.but(required=True, help="Any polygon layer.")
_TRAINING_SAMPLES = common.SAMPLES.but(required=False, label="Training samples")

SEGMENT = Command(
    "segment",
    "Segment image",
    _MAPPING,
    "Cuts an image into objects that follow its edges: valid polygons without gaps or overlaps. "
    "The fields 'parent' and 'parent2' group them into two coarser levels.",
    (
        common.IMAGE,
        common.SEGMENTER,
        common.OBJECT_SIZE,
        *advanced(common.WORKING_PIXEL_SIZE.but(help="Leave it empty for the image's own.")),
        *common.SEGMENTING,
        *common.READING,
        *common.COVERAGE,
        *common.TILING,
        common.OUTPUT.but(label="Objects"),
    ),
    ("image",),
    (_OBJECT_COUNT,),
)
TRAIN = Command(
    "train",
    "Train model",
    _MAPPING,
    "Learns the classes from a few samples of each, about 20 points to start with, and saves a model. "
    "The accuracy it reports is cross-validated by spatial blocks.",
    (
        common.IMAGE,
        common.SAMPLES,
        common.FIELD,
        common.METHOD,
        common.COUNT,
        common.CORRECTIONS.but(help="The Edit tab's corrections. The instances added or removed there teach counting."),
        common.HEIGHT,
        *advanced(common.TERRAIN, common.FURTHER_LAYERS),
        *common.TRAINING,
        *advanced(common.DEVICE),
        *common.READING,
        *common.COVERAGE,
        *common.TILING,
        _MODEL_FILE.but(name="output", parameter_name="MODEL", required=True),
        _TRAINING_REPORT,
    ),
    ("image", "samples"),
    (_ESTIMATE,),
)
CLASSIFY = Command(
    "classify",
    "Classify image",
    _MAPPING,
    "Applies a model to an image with the same bands, and makes a map of labelled polygons. "
    "An image of another pixel size is resampled.",
    (
        common.IMAGE,
        Option("model", Kind.FILE, "Model", "A file from 'Train model'.", required=True, suffix="ccmodel"),
        common.SEGMENTS,
        common.COUNT.but(help="Such as building,tree. The model must have been trained to count them."),
        *common.SHAPING,
        *advanced(*common.LAYERS),
        *advanced(
            Option(
                "match_brightness",
                Kind.SWITCH,
                "Match brightness",
                "Stretch this image to look like the model's.",
                False,
            ),
            common.DEVICE,
        ),
        *common.READING,
        *common.COVERAGE,
        *common.TILING,
        common.OUTPUT,
        common.RASTER,
        common.POINTS,
    ),
    ("image", "model"),
    (_OBJECT_COUNT,),
)
MAP = Command(
    "map",
    "Map image from samples",
    _MAPPING,
    "Segments, trains and classifies in one step: an image and a few samples per class go in, "
    "and a map of labelled polygons comes out.",
    (
        common.IMAGE,
        common.SAMPLES,
        common.FIELD,
        common.METHOD,
        common.COUNT,
        *common.SHAPING,
        *advanced(*common.LAYERS),
        *common.TRAINING,
        *advanced(common.DEVICE),
        *common.READING,
        *common.COVERAGE,
        *advanced(
            Option(
                "study_area", Kind.POLYGONS, "Study area", "Map only inside these polygons, but learn from all samples."
            )
        ),
        *common.TILING,
        common.OUTPUT,
        common.RASTER,
        common.POINTS,
        _MODEL_FILE,
        _TRAINING_REPORT,
    ),
    ("image", "samples"),
    (_OBJECT_COUNT, _ESTIMATE),
)
FINISH = Command(
    "finish",
    "Finish map",
    _MAPPING,
    "Makes any class map ready to deliver: one polygon per patch, without tiny patches or pixel steps, and with "
    "square buildings if you like. It can clip the map and group its classes. "
    "Finishing while mapping gives better borders, since it also sees the image.",
    (
        _MAP,
        _MAP_FIELD,
        common.MIN_AREA,
        common.SQUARE,
        Option("mask", Kind.POLYGONS, "Study area", "The map is clipped to these polygons."),
        Option(
            "groups",
            Kind.TEXT,
            "Groups of classes",
            "Such as green=tree,grass; sealed=road,building. Other classes stay as they are.",
        ),
        common.CORRECTIONS,
        common.HEIGHT.but(help="A surface model, or heights above ground, for each patch's height.", advanced=True),
        common.TERRAIN,
        common.OUTPUT.but(label="Finished map"),
        common.RASTER,
        common.POINTS,
    ),
    ("map",),
    (_OBJECT_COUNT,),
)
SUMMARY = Command(
    "summary",
    "Summarise map",
    _MAPPING,
    "Gives the hectares, the share and the number of patches of each class of any class map, in total and per zone. "
    "A counted class gets its number of instances, their density and their sizes.",
    (
        _MAP,
        _MAP_FIELD,
        Option("zones", Kind.POLYGONS, "Zones", "Parcels, districts or any other polygons."),
        Option(
            "zone_field",
            Kind.FIELD,
            "Name field of the zones",
            "Polygons with one name are one zone. By default 'name', 'zone' or 'id'; without those they are numbered.",
            parent="zones",
        ),
        common.REPORT,
        Option("table", Kind.OUTPUT_FILE, "Table", "One row per class, and per zone and class.", suffix="csv"),
    ),
    ("map",),
    (Figure("hectares", "Hectares mapped"), Figure("patches", "Number of patches")),
)
CHANGE = Command(
    "change",
    "Find change between two maps",
    _MAPPING,
    "Compares two class maps of the same ground: polygons with 'from' and 'to', and a matrix of hectares. "
    "Slivers where borders differ by a pixel or two are ignored. Classes are matched by name, or else by code.",
    (
        _MAP.but(name="before", label="Earlier map", parameter_name=""),
        _MAP.but(name="after", label="Later map", parameter_name=""),
        _MAP_FIELD.but(name="before_field", label="Class field of the earlier map", parent="before"),
        _MAP_FIELD.but(name="after_field", label="Class field of the later map", parent="after"),
        common.MIN_AREA.but(label="Smallest change (m²)", help="A smaller patch counts as unchanged."),
        Option(
            "sliver_width",
            Kind.NUMBER,
            "Widest sliver (m)",
            "A difference no wider than this is ignored. Leave it empty for two pixels of the coarser map.",
            advanced=True,
        ),
        common.OUTPUT.but(label="Change"),
        common.REPORT,
        Option("table", Kind.OUTPUT_FILE, "Table", "The matrix of hectares.", suffix="csv"),
    ),
    ("before", "after"),
    (Figure("hectares", "Hectares changed"), Figure("patches", "Number of patches")),
)
ASSESS = Command(
    "assess",
    "Assess accuracy",
    _ACCURACY,
    "Compares any class map with a reference: confusion matrix, overall accuracy, kappa, and figures per class. "
    "Points from 'Draw validation sample' also give area-adjusted accuracy and class areas with 95% intervals. "
    "For counted classes, checked plots give the true count with an interval, and reference instances give precision, "
    "recall and F1.",
    (
        _MAP,
        _REFERENCE,
        _REFERENCE_FIELD,
        _MAP_FIELD,
        *advanced(
            _TRAINING_SAMPLES.but(help="Used to warn you if the reference overlaps the training samples."),
            Option(
                "design",
                Kind.CHOICE,
                "Sampling design",
                "How reference points were drawn: 'simple' at random, 'stratified' by map class, or 'unknown'. "
                "'instances' says that the reference holds every single thing, for precision and recall. "
                "'auto' recognises points from 'Draw validation sample', and instances of a counted class.",
                "auto",
                choices=("auto", "simple", "stratified", "unknown", "instances"),
            ),
            common.SAMPLES_CRS.but(label="CRS of the reference", help="For a CSV. By default, that of the map."),
            common.ENCODING,
            Option(
                "plots",
                Kind.POLYGONS,
                "Checked plots",
                "Plots from 'Draw validation sample', to add the corrected count to this report. "
                "For the count alone, give them as the reference.",
            ),
        ),
        common.REPORT,
        Option("table", Kind.OUTPUT_FILE, "Table", "The matrix and the figures per class.", suffix="csv"),
        Option("figures", Kind.OUTPUT_FILE, "Figures", "Every figure, for scripts.", suffix="json"),
        Option("errors", Kind.OUTPUT_LAYER, "Errors", "Where the map and the reference disagree."),
    ),
    ("map", "reference"),
    (
        Figure("oa", "Overall accuracy"),
        Figure("kappa", "Kappa"),
        Figure("miou", "Mean IoU"),
        Figure("aa", "Average accuracy"),
        Figure("adjusted_oa", "Area-adjusted overall accuracy"),
        Figure("precision", "Precision of the instances"),
        Figure("recall", "Recall of the instances"),
        Figure("f1", "F1 of the instances"),
    ),
)
SAMPLE = Command(
    "sample",
    "Draw validation sample",
    _ACCURACY,
    "Draws random points over a map, away from the training samples. Label them in the ClickCover panel, "
    "which hides the prediction, then give them to 'Assess accuracy'. For a counted map it can draw plots instead.",
    (
        _MAP,
        _MAP_FIELD,
        Option(
            "design",
            Kind.CHOICE,
            "Design",
            "'stratified' gives rare classes enough points. 'plots' draws square plots in which you check a count.",
            "stratified",
            choices=("stratified", "simple", "plots"),
        ),
        Option(
            "count",
            Kind.INTEGER,
            "Number of points or plots",
            "Leave it empty to have it suggested.",
            bounds=(2, 10**6),
        ),
        _TRAINING_SAMPLES.but(help="No point is drawn near these."),
        *advanced(
            Option(
                "standard_error",
                Kind.NUMBER,
                "Target standard error",
                "The standard error of the overall accuracy. It sets the suggested number of points.",
                0.02,
                bounds=(0.001, 0.5),
            ),
            Option(
                "expected_accuracy",
                Kind.NUMBER,
                "Expected accuracy",
                "Your guess of the map's accuracy. It is used to suggest the number of points.",
                0.85,
                bounds=(0.05, 0.99),
            ),
            Option(
                "distance", Kind.NUMBER, "Distance from training samples (m)", "In map units where there is no CRS.", 3
            ),
            Option(
                "plot_size",
                Kind.NUMBER,
                "Side of a plot (m)",
                "Leave it empty for plots that hold about eight instances.",
                bounds=(0.01, 10**6),
            ),
            common.SEED,
        ),
        common.OUTPUT.but(label="Validation points or plots"),
    ),
    ("map",),
    (Figure("points", "Number of points"), Figure("plots", "Number of plots")),
)
COMPARE = Command(
    "compare",
    "Compare methods",
    _ACCURACY,
    "Trains each method on repeated spatial splits of your samples, at several sample sizes, and reports "
    "mean accuracy, deviation, time and Welch's t-test against the best.",
    (
        common.IMAGE,
        common.SAMPLES,
        common.FIELD,
        Option(
            "methods",
            Kind.CHOICES,
            "Methods",
            "Each network trains once per repeat and size.",
            ["fast", "obia-rf", "obia-svm"],
            choices=common.METHODS,
        ),
        Option(
            "sizes",
            Kind.TEXT,
            "Samples per class",
            "The training sizes to try; 'all' is every sample outside the test blocks. Shares, such as 10%,30%,50%, "
            "are drawn at random from all samples and tested on the rest, as in Fu et al. (2018).",
            "5,10,all",
        ),
        Option("repeats", Kind.INTEGER, "Repeats", "Random splits per size.", 5, bounds=(2, 100)),
        *advanced(*common.LAYERS, common.WORKING_PIXEL_SIZE, common.ENCODER),
        *advanced(common.EFFORT, common.STEPS, common.SAMPLES_CRS, common.ENCODING, common.SEED, common.DEVICE),
        *common.PRETRAINING,
        *common.READING,
        common.REPORT,
        Option("table", Kind.OUTPUT_FILE, "Table", "One row per method and size.", suffix="csv"),
    ),
    ("image", "samples"),
    (Figure("best", "Best method", is_text=True),),
)
SCALE = Command(
    "scale",
    "Estimate scale",
    _OBJECTS,
    "Estimates the size of the things in an image from its semivariogram, and plots it.",
    (common.IMAGE, *common.READING, common.REPORT),
    ("image",),
    (Figure("window", "Window (pixels)"), Figure("lag", "Lag (pixels)")),
)
FEATURES = Command(
    "features",
    "Compute object features",
    _OBJECTS,
    "Adds spectral, shape and texture (GLCM, GLDV) features to polygons, with NDVI and NDWI where there is a "
    "near-infrared band.",
    (common.IMAGE, _GIVEN_OBJECTS, *common.READING, common.OUTPUT.but(label="Objects with features")),
    ("image", "segments"),
    (_OBJECT_COUNT,),
)
LABEL = Command(
    "label",
    "Label objects from reference",
    _OBJECTS,
    "Gives each polygon the reference class that covers more than 60% of it, and that share as its purity.",
    (
        _GIVEN_OBJECTS.but(parameter_name="INPUT"),
        _REFERENCE.but(help="Polygons or a raster of true classes."),
        _REFERENCE_FIELD.but(help="The reference's class field."),
        Option(
            "min_share",
            Kind.NUMBER,
            "Share needed",
            "Objects with no class above it stay unlabelled.",
            0.6,
            bounds=(0, 1),
            advanced=True,
        ),
        common.OUTPUT.but(label="Labelled objects"),
    ),
    ("segments", "reference"),
    (Figure("labelled", "Number labelled"),),
)
PATCHES = Command(
    "patches",
    "Show OSA-CNN axes and patches",
    _OBJECTS,
    "Writes each object's main axis, and the square patches along it that OSA-CNN classifies.",
    (
        common.IMAGE,
        common.SEGMENTS,
        common.OBJECT_SIZE,
        *common.READING,
        common.OUTPUT.but(label="Patches"),
        Option("axes", Kind.OUTPUT_LAYER, "Axes", "The pruned skeletons, as lines."),
    ),
    ("image",),
    (Figure("patches", "Number of patches"),),
)
CHECK = Command(
    "check",
    "Check GPU against CPU",
    _COMPUTER,
    "Runs a forward and a backward pass on the chosen device and on the CPU, names the device, and compares "
    "the results.",
    (common.DEVICE,),
    figures=(_DEVICE_NAME, Figure("difference", "Relative difference"), Figure("speedup", "Speed against the CPU")),
)
_WEIGHTS_FOLDER = Option(
    "weights_folder",
    Kind.FOLDER,
    "Folder with pretrained models",
    "Copy the pretrained models from this folder, and not from the model hub.",
    advanced=True,
)
SETUP = Command(
    "setup",
    "Set up environment",
    _COMPUTER,
    "Installs PyTorch and the other libraries into a private folder, apart from QGIS's Python, downloads the "
    "default pretrained models, and tests that they work. "
    "Needed once. If you run it again, it resumes, repairs damage, and downloads only what has changed.",
    (
        Option(
            "build",
            Kind.CHOICE,
            "PyTorch build",
            "'auto' takes CUDA (about 6 GB on disk) where there is an NVIDIA GPU; 'cpu' is small (about 2 GB).",
            "auto",
            choices=("auto", "cpu", "cuda"),
        ),
        Option(
            "python",
            Kind.TEXT,
            "Existing Python",
            "Use this interpreter's libraries, and install nothing.",
            advanced=True,
        ),
        Option(
            "bundle",
            Kind.FILE,
            "Bundle",
            "Install from this file, made on another computer, and use no network.",
            advanced=True,
            suffix="zip",
        ),
        Option("remove", Kind.SWITCH, "Remove", "Delete the environment instead.", False, advanced=True),
        _WEIGHTS_FOLDER,
    ),
    figures=(_DEVICE_NAME,),
)
DOWNLOAD = Command(
    "download",
    "Download pretrained models",
    _COMPUTER,
    "Downloads pretrained models from their makers, and checks their hashes. A model that is already on this "
    "computer is only checked. The set-up downloads 'dinov2' and 'light' by itself.",
    (
        Option(
            "models",
            Kind.CHOICES,
            "Models",
            "'light' and 'dinov2' are the encoders, and 'sam' outlines single things. "
            "'resnet50' is for the method iocnn, and 'googlenet' for osa-cnn.",
            list(weights.DEFAULT),
            choices=tuple(weights.MODELS),
        ),
        _WEIGHTS_FOLDER,
    ),
    figures=(Figure("folder", "Folder", is_text=True),),
)

COMMANDS = {
    command.name: command
    for command in (
        MAP,
        SEGMENT,
        TRAIN,
        CLASSIFY,
        FINISH,
        SUMMARY,
        CHANGE,
        ASSESS,
        SAMPLE,
        COMPARE,
        SCALE,
        FEATURES,
        LABEL,
        PATCHES,
        CHECK,
        SETUP,
        DOWNLOAD,
    )
}
