"""The parts of the suite for preload-run."""
