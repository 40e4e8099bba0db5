"""Built-in models, each of which builds a NumPyro model from a formula.

In every family:

- `formula` is the right-hand side for the first parameter. By default it is `time * (covariates)` in an
  outcome model, and the sum of the covariates in a time model.
- A number in place of a parameter fixes it, and a formula makes it vary, as in `sigma="years + sex"`.
- `coef` fixes the coefficients of `formula`, by name or in the order of its columns.
- `step=True` gives the patients beyond the horizon their own shift in the first parameter.
"""

from ._models.families import kinds as _kinds
from ._models.families.kinds import *  # noqa: F403

__all__ = _kinds.__all__
