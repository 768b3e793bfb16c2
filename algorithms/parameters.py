"""Options as Processing parameters."""

from __future__ import annotations

import math

from qgis import core
from qgis.core import QgsProcessing, QgsProcessingParameterDefinition

from ..runtime.commands.options import OUTPUT_KINDS, Kind, Option

_SOURCE = QgsProcessing.SourceType


def parameter(option: Option, parent: str) -> QgsProcessingParameterDefinition:
    """`parent` is the name of the parameter whose fields a field parameter lists."""
    definition = _definition(option, parent)
    definition.setHelp(option.help)
    flags = QgsProcessingParameterDefinition.Flag
    if option.advanced:
        definition.setFlags(definition.flags() | flags.FlagAdvanced)
    if not option.required and option.default is None:
        definition.setFlags(definition.flags() | flags.FlagOptional)
    if option.kind in OUTPUT_KINDS:
        definition.setCreateByDefault(option.required or (option.suffix == "html" and option.label == "Report"))
    return definition


def _definition(option: Option, parent: str) -> QgsProcessingParameterDefinition:
    kind, named, default = option.kind, (option.parameter, option.label), option.default
    files = f"{option.suffix.upper()} files (*.{option.suffix})"
    if kind in (Kind.INTEGER, Kind.NUMBER):
        types, (low, high) = core.QgsProcessingParameterNumber.Type, option.bounds
        number = types.Integer if kind is Kind.INTEGER else types.Double
        return core.QgsProcessingParameterNumber(*named, number, default, False, low, high if high < math.inf else 1e12)
    if kind in (Kind.CHOICE, Kind.CHOICES):
        return core.QgsProcessingParameterEnum(
            *named, list(option.choices), kind is Kind.CHOICES, default, usesStaticStrings=True
        )
    behaviour = core.QgsProcessingParameterFile.Behavior
    return {
        Kind.IMAGE: lambda: core.QgsProcessingParameterRasterLayer(*named),
        Kind.IMAGES: lambda: core.QgsProcessingParameterMultipleLayers(*named, _SOURCE.TypeRaster),
        Kind.LAYER: lambda: core.QgsProcessingParameterFeatureSource(*named, [_SOURCE.TypeVector]),
        Kind.POLYGONS: lambda: core.QgsProcessingParameterFeatureSource(*named, [_SOURCE.TypeVectorPolygon]),
        Kind.LAYER_OR_RASTER: lambda: core.QgsProcessingParameterMapLayer(
            *named, types=[_SOURCE.TypeVector, _SOURCE.TypeRaster]
        ),
        Kind.FILE: lambda: core.QgsProcessingParameterFile(*named, fileFilter=f"{files};;All files (*.*)"),
        Kind.FOLDER: lambda: core.QgsProcessingParameterFile(*named, behaviour.Folder),
        Kind.FIELD: lambda: core.QgsProcessingParameterField(*named, default, parent),
        Kind.SWITCH: lambda: core.QgsProcessingParameterBoolean(*named, default),
        Kind.TEXT: lambda: core.QgsProcessingParameterString(*named, default),
        Kind.CRS: lambda: core.QgsProcessingParameterCrs(*named),
        Kind.EXTENT: lambda: core.QgsProcessingParameterExtent(*named),
        Kind.OUTPUT_LAYER: lambda: core.QgsProcessingParameterVectorDestination(*named, _geometry(option)),
        Kind.OUTPUT_RASTER: lambda: core.QgsProcessingParameterRasterDestination(*named),
        Kind.OUTPUT_FILE: lambda: core.QgsProcessingParameterFileDestination(*named, files),
    }[kind]()


def _geometry(option: Option) -> QgsProcessing.SourceType:
    others = {
        "Validation points": _SOURCE.TypeVectorPoint,
        "Axes": _SOURCE.TypeVectorLine,
        "Errors": _SOURCE.TypeVectorAnyGeometry,
    }
    return others.get(option.label, _SOURCE.TypeVectorPolygon)
