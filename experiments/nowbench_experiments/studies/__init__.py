"""Each experiment file, beside its code."""

from pathlib import Path

DEMO = Path(__file__).with_name("demo.toml")
PAPER = Path(__file__).with_name("paper.toml")
ALL_MODELS = Path(__file__).with_name("all-models.toml")
EPINOWCAST = Path(__file__).with_name("epinowcast.toml")
VARIANTS = Path(__file__).with_name("variants.toml")
