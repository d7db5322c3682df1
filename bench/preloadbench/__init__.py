"""Benchmarks of preload, beside preload 0.6.4, on disks made for the purpose."""
