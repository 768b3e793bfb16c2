"""What all methods share in learning: folds, the networks' loop, cross-validation, class priors and calibration."""
