"""The computer that the tools run on: its packages, its Python and its QGIS."""
