"""Archives that come with the library: simulated ones, and real ones that it downloads.

`_named` has the loaders, and each real data set's sources and layout. `_fetch` finds or downloads
their files and verifies them. `_simulated` makes archives whose right answers are known.
"""

from ._fetch import DataUnavailable
from ._named import DATASETS, load_dataset, load_prices
from ._simulated import simulate_archive, simulated_coefficients
