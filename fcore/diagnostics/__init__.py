"""Three questions about dynamics.

`_model_check`       Does a model's closed form agree with its own steps?
`_dynamics_check`    Do an archive's forecasts move as a fit says?
`_dynamics_score`    Does a fit foretell its next forecast better than simpler rivals do?
"""

from ._dynamics_check import DynamicsCheck, check_dynamics
from ._dynamics_score import DynamicsScore, score_dynamics
from ._model_check import ModelCheck, check_model
