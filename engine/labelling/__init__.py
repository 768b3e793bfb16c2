"""The worker's side of the labelling panel: a long-lived session that fits the model again after every click."""
