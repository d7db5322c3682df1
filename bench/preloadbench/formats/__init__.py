"""The parts of the formats suite."""
