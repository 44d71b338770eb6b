"""How large a log may be. Each limit is checked before the memory for it is taken."""

from .._support import Refusal

MAX_BYTES = 300_000_000
# JSON takes about ten times its size in memory while it is parsed.
MAX_JSON_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 500
MIN_ROWS = 8
# A stated step may precede the first row by at most this share of the log's length.
LEAD_IN = 0.1


def too_many_bytes(how: str) -> ValueError:
    """The error for a file over the limit. `how` is "is larger than" or "unpacks to more than"."""
    return ValueError(f"it {how} the limit of {MAX_BYTES // 10**6} MB; export only the test")


def too_many_columns() -> ValueError:
    return ValueError(
        f"it has more than the limit of {MAX_COLUMNS} columns; export only the loop's signals, "
        "with one row for each sample"
    )


def too_many_lines(most: int) -> Refusal:
    return Refusal(
        f"it has more than the limit of {most:,} rows; average neighbouring rows, or keep fewer",
        code="too-large",
    )


def require_bytes(count: int, how: str = "unpacks to more than") -> None:
    if count > MAX_BYTES:
        raise too_many_bytes(how)


def require_size(rows: int, columns: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise too_many_columns()
    if rows > MAX_ROWS:
        raise ValueError(f"it has more than the limit of {MAX_ROWS} rows; export only the test")
