"""The day suite: its apps, its schedule, the desktop that plays it, and its figures."""
