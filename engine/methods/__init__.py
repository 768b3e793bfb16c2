"""The table of methods. A new one is a file here, a row below, and its name in `shared_options.METHODS`."""

import importlib
from typing import Any

from .base import Method

# Imported on first use, so that a method does not pay for the others' libraries.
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
    module, attribute = METHODS[name].split(".")
    found: type[Method[Any]] = getattr(importlib.import_module(f".{module}", __name__), attribute)
    return found
