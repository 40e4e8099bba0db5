"""Named draws as an xarray DataTree that ArviZ reads and netCDF stores."""

import json
import re
from collections.abc import Mapping, Sequence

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


def named_dataset(names: Sequence[str], values: Floats, dims: Sequence[str] = ()) -> xr.Dataset:
    """Values whose last axis runs through `names`, and whose other axes are `dims`.

    "outcome.coef[age]" becomes the label "age" of the variable "outcome.coef", along "outcome.coef_dim". So
    ArviZ's tables and plots show the names as they were given.
    """
    values = np.asarray(values)
    if values.shape[len(dims) :] != (len(names),):
        raise ValueError(
            f"Values of shape {values.shape} do not have the axes {dims} and {len(names)} names."
        )
    columns: dict[str, dict[str | None, int]] = {}
    for column, name in enumerate(names):
        variable, label = _split(name)
        labels = columns.setdefault(variable, {})
        if labels and (label is None or label in labels or None in labels):
            raise ModelError(f"Two parameters are both called {variable!r}. Rename one of them.")
        labels[label] = column
    arrays = {
        variable: xr.DataArray(values[..., labels[None]], dims=dims)
        if None in labels
        else xr.DataArray(
            values[..., list(labels.values())],
            dims=(*dims, f"{variable}_dim"),
            coords={f"{variable}_dim": _coordinate(list(map(str, labels)))},
        )
        for variable, labels in columns.items()
    }
    return xr.Dataset(arrays, {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=False)})


def _storable(value: object) -> object:
    """Return a value as netCDF can store it in an attribute: text, a number, or else JSON."""
    plain = isinstance(value, str | float | np.number) or (type(value) is int and abs(value) < 2**63)
    return value if plain else json.dumps(value, ensure_ascii=False)


def draws_tree(
    names: Sequence[str],
    draws: Floats,
    kind: str,
    *,
    groups: Mapping[str, xr.Dataset] | None = None,
    attrs: Mapping[str, object] | None = None,
) -> xr.DataTree:
    """A tree whose posterior group holds `draws`, labelled as one of `KINDS`, beside any further `groups`.

    `draws` has the axes (chain, draw, name) for "nuts", and (draw, name) otherwise. Such independent draws
    make a single chain, for which ArviZ gives no R-hat.
    """
    posterior = named_dataset(names, draws if kind == "nuts" else np.asarray(draws)[None], ("chain", "draw"))
    labels = {
        "inference_library": "prescco_ppl",
        "inference_library_version": __version__,
        "kind": kind,
        "description": KINDS[kind],
    }
    stored = {key: _storable(value) for key, value in (attrs or {}).items()}
    root = xr.Dataset(attrs=labels | stored)
    return xr.DataTree.from_dict({"/": root, "posterior": posterior.assign_attrs(labels), **(groups or {})})
