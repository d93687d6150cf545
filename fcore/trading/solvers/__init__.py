"""Ways to find a policy. `_solve` chooses among them.

The paper's:

    `_lsmc`      least-squares Monte Carlo, with its regressions in `_cells`

This book's, each of which can be read alone:

    `_bands`     two quantiles of the production, for a trader who is risk neutral
    `_search`    a policy search on simulated days, for any parts
    `_grid`      dynamic programming by quadrature: on the nodes of `_lattice`, by the loops of
                 `_bellman`
    `_blind`     any of those, for a trader who does not track V
"""

from ._bands import Ahead, Bands
from ._blind import UsualV
from ._solve import first_positions, solve, sweep
