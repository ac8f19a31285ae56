"""The built-in models of the benchmark, and their stored scores."""

from pathlib import Path

FILE = Path(__file__).with_name("field.toml")
