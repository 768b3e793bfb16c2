"""Reading and writing rasters, vector layers, model files and weights. Outputs are written completely or not at all."""
