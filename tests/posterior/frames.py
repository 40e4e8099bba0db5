"""Draws as a table, for comparing them with other estimates."""

import pandas as pd


def named_frame(dataset):
    """A column for each parameter's name, and a row for each draw."""
    columns = {}
    for variable, array in dataset.data_vars.items():
        if (dim := f"{variable}_dim") in array.dims:
            for k, label in enumerate(array[dim].values):
                columns[f"{variable}[{label}]"] = array.isel({dim: k}).values.ravel()
        else:
            columns[str(variable)] = array.values.ravel()
    return pd.DataFrame(columns)
