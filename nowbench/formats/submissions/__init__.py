"""Read nowcasts in every format that docs/nowcasts.md lists."""

from nowbench.formats.submissions.reading import read_nowcasts

__all__ = ["read_nowcasts"]
