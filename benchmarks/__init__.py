"""Measurements on real scenes: `python3 make.py benchmark NAME SCENES`. docs/benchmarks.md names the scenes' sources.

SCENES holds one folder per scene, with `image.tif`, `truth.tif`, `classes.json` and `clicks/`. The judges `score.py`
and `finish.py`, and the peer `peer_otb.py`, lie beside it.
"""
