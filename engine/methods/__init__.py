"""The table of methods. A new one is a file here, a row below, and its name in `shared_options.METHODS`."""

import importlib
from typing import Any

from .base import Method
from .settings import MethodSettings

# Imported on first use, so that a method loads only the libraries it needs.
METHODS = {
    "fast": "fast.Fast",
    "tuned": "tuned.Tuned",
    "osa-cnn": "osa_cnn.OsaCnn",
    "bobic": "bobic.Bobic",
    "iocnn": "iocnn.Iocnn",
    "mcnn": "mcnn.Mcnn",
    "emmcnn": "emmcnn.Emmcnn",
    "obia-rf": "obia.RandomForest",
    "obia-svm": "obia.SupportVectors",
}


def method_class(name: str) -> type[Method[Any]]:
    return _imported(METHODS[name])


def class_for(settings: MethodSettings) -> type[Method[Any]]:
    """The class that runs a method with these settings. OSA-CNN on shared feature maps has a class of its own."""
    shared = settings.method == "osa-cnn" and settings.shared_maps
    return _imported("osa_shared.SharedOsaCnn") if shared else method_class(settings.method)


def _imported(name: str) -> type[Method[Any]]:
    module, attribute = name.split(".")
    found: type[Method[Any]] = getattr(importlib.import_module(f".{module}", __name__), attribute)
    return found
