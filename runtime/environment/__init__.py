"""The worker's private Python environment, and its set-up."""
