"""The demo, and the generated scenes that it and the tests use."""
