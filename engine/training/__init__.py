"""From samples to a model: examples, the training loop, cross-validation and the model file."""
