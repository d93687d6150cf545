"""From files, tables and grids, as people have them, to a checked archive.

The steps, in order:

    `_files`     finds the files, and opens each as a table, with `_text` or `_grids`
    `_tidy`      rewrites a table in our columns, with `_sites`, `_when`, `_times` and `_quantity`
    `_gather`    pools the files, and joins the outcomes
    `_read`      calls those, and makes the archive

`_table` and `_names` serve every step. `_prices` reads a market's tables with the same parts.
"""

from ._files import Source, blaming, expand
from ._prices import POSITIONS, read_deliveries, read_prices
from ._read import looks_like_two_scales, read_archive
from ._text import decode_text
