"""From files, tables and grids, as people have them, to a checked archive."""

from ._read import looks_like_two_scales, read_archive
from ._sources import blaming, expand

__all__ = ["blaming", "expand", "looks_like_two_scales", "read_archive"]
