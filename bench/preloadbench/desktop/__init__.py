"""The parts of the desktop suite."""
