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


def check_rows(rows: int) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > MAX_ROWS:
        raise DataError(
            f"The table has more than {MAX_ROWS:,} rows, which is the limit. "
            "Fit on a random sample of the rows, or predict in parts."
        )


def check_bytes(size: int) -> None:
    """Refuse a file that holds more bytes than the limit."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"The file holds more than {MAX_FILE_BYTES / 2**20:,.0f} MiB, which is the limit. "
            "Export only the columns and rows that the analysis needs."
        )


def check_columns(columns: int) -> None:
    """Refuse a file with more columns than the limit."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"The file has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Export only the columns that the analysis needs."
        )
