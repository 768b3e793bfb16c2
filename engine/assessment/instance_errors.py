"""Missed and false instances, as points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from ...common.classes import LandClass
from ..core.arrays import Labels, Mask, Points, Rows
from ..io import writer


@dataclass(frozen=True)
class InstanceErrors(Rows):
    """Points in the map's CRS, with labels of its classes. Those that are not `missed` are false."""

    points: Points
    labels: Labels
    missed: Mask

    def table(self, classes: Sequence[LandClass]) -> pa.RecordBatch:
        names = np.array([entry.name for entry in classes], object)[self.labels]
        columns = {"class": names, "kind": np.where(self.missed, "missed", "false")}
        return writer.table(shapely.points(self.points), columns)
