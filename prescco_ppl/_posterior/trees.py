"""Named draws as an xarray DataTree that ArviZ reads and netCDF stores."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Floats
from .._errors import ModelError
from .._version import __version__

KINDS = {
    "bootstrap": "Bootstrap draws: estimates from resampled patients. They are not a posterior sample.",
    "multiplier": "Approximate bootstrap draws, from influence values. They are not a posterior sample.",
    "laplace": "Approximate draws, resampled from a Laplace approximation. They are not a Markov chain.",
    "nuts": "Posterior draws, by the No-U-Turn sampler.",
}


def _split(name: str) -> tuple[str, str | None]:
    """Split a name into variable and label, as "outcome.coef[age]" into "outcome.coef" and "age"."""
    match = re.fullmatch(r"([^\[]+)\[(.*)\]", name, re.DOTALL)
    variable, label = (match[1], match[2]) if match else (name, None)
    return variable.replace("/", "."), label  # in netCDF a slash separates groups


def _coordinate(labels: list[str]) -> list[str] | list[int]:
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels)
    return [int(label) for label in labels] if whole else labels


def group_of(arrays: Mapping[str, np.ndarray], *dims: str) -> xr.Dataset:
    """Arrays of one shape, with their axes named and numbered."""
    group = xr.Dataset({name: (dims, array) for name, array in arrays.items()})
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def _posterior(names: Sequence[str], draws: Floats) -> xr.Dataset:
    """Draws of shape (chains, draws, names), in such a form that ArviZ shows the names as they were given.

    "outcome.coef[age]" becomes the label "age" of the variable "outcome.coef", along "outcome.coef_dim".
    """
    columns: dict[str, dict[str | None, int]] = {}
    for column, name in enumerate(names):
        variable, label = _split(name)
        labels = columns.setdefault(variable, {})
        if labels and (label is None or label in labels or None in labels):
            raise ModelError(f"Two parameters are both called {variable!r}. Rename one of them.")
        labels[label] = column
    group = xr.Dataset(coords={"chain": np.arange(len(draws)), "draw": np.arange(draws.shape[1])})
    for variable, labels in columns.items():
        if None in labels:
            group[variable] = ("chain", "draw"), draws[..., labels[None]]
        else:
            group.coords[dim := f"{variable}_dim"] = _coordinate(list(map(str, labels)))
            group[variable] = ("chain", "draw", dim), draws[..., list(labels.values())]
    return group


def draws_tree(
    names: Sequence[str], draws: Floats, kind: str, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]
) -> xr.DataTree:
    """A tree whose posterior group holds `draws`, labelled as one of `KINDS`, beside the other `groups`."""
    labels = {
        "inference_library": "prescco_ppl",
        "inference_library_version": __version__,
        "kind": kind,
        "description": KINDS[kind],
    }
    root = xr.Dataset(attrs={**labels, **attrs})
    if root.seed >= 2**63:  # too large for a number in netCDF
        root.attrs["seed"] = str(root.seed)
    posterior = _posterior(names, draws).assign_attrs(labels)
    return xr.DataTree.from_dict({"/": root, "posterior": posterior, **groups})
