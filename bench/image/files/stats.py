"""The benchmark's Python program. Training holds it open through its standard input."""

import importlib
import sys

importlib.import_module("scipy.stats")
sys.stdin.read()
