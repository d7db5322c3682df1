"""The parts of the hold suite."""
