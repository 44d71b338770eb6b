"""Results as pandas tables. pandas is optional, so it is imported only here, on use."""

from typing import Any


def data_frame(data: Any, index: str | None = None, columns: list[str] | None = None) -> Any:
    """`data` is a mapping of columns or a list of rows. `index` names the column of labels."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; run `pip install pandas`") from None
    frame = pandas.DataFrame(data, columns=columns)
    return frame if index is None else frame.set_index(index)
