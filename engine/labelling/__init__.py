"""The far end of the labelling panel: a long-lived session that refits after every click."""
