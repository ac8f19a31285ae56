"""The named data sets: a manifest for each, and code where options cannot do it."""

from pathlib import Path

FOLDER = Path(__file__).parent
