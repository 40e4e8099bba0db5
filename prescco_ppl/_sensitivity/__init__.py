"""One study under many models: paired comparisons, the table and its plot."""
