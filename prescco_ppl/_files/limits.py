"""The largest inputs that the package takes."""

from .._errors import DataError

MAX_FILE_BYTES = 2**30
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_LEVELS = 500
MAX_ORDERED_LEVELS = 101
MAX_EVENT_CODES = 30
MAX_PARAMETERS = 200  # besides pooled effects
MAX_EFFECTS = 1000


def check_size(rows: int = 0, columns: int = 0, size: int = 0) -> None:
    """Refuse a table with more rows, columns or bytes than the limit."""
    advice = "which is the limit. Keep only the columns that you need, or take the rows in parts."
    if rows > MAX_ROWS:
        raise DataError(f"The table has more than {MAX_ROWS:,} rows, {advice}")
    if columns > MAX_COLUMNS:
        raise DataError(f"The table has more than {MAX_COLUMNS:,} columns, {advice}")
    if size > MAX_FILE_BYTES:
        raise DataError(f"The file holds more than {MAX_FILE_BYTES / 2**20:,.0f} MiB, {advice}")
