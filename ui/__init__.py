"""The labelling panel, the set-up dialog, and what they share with the algorithms. Private."""
