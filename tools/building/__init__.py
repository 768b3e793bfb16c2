"""Building the zip, the wheel, the locks and the algorithm reference."""
