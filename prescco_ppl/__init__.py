"""Prediction intervals under a right-censored covariate, from NumPyro models.

The method, PRESCCO, is by Han, Ma, Marder and Garcia. Start with `Model`, and `auto` or `fit`.
"""

import lazy_loader as _lazy

# The names in __init__.pyi are imported on first use, so that `prescco --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
