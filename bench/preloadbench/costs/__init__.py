"""The measurements of the cost suite. Each adds its tables to a Report."""
