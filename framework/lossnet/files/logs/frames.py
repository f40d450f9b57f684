"""A column of a pandas DataFrame as the text that a CSV file would hold."""

from typing import Any

import numpy as np

from lossnet.files.workbooks import as_text


def cells_of(column: Any) -> list[str]:
    """Missing values are blank."""
    kind, is_missing = column.dtype.kind, column.isna().to_numpy()
    cells = np.full(len(column), "", dtype=object)
    column = column[~is_missing]
    if kind == "M" and str(column.dtype).startswith("datetime64"):  # Arrow's go one by one
        cells[~is_missing] = _stamps(column)
    else:
        values = column.to_numpy("timedelta64[us]") if kind == "m" else column.astype(object)
        cells[~is_missing] = list(map(as_text, values.tolist()))
    return list(cells)


def _stamps(column: Any) -> list[str]:
    """As `str` writes each, without making an object of each."""
    has_zone = column.dt.tz is not None
    local = (column.dt.tz_localize(None) if has_zone else column).to_numpy("datetime64[us]")
    texts = np.datetime_as_string(local).tolist()
    texts = [text.replace("T", " ").removesuffix(".000000") for text in texts]
    if not has_zone:
        return list(texts)
    utc = column.dt.tz_convert("UTC").dt.tz_localize(None).to_numpy("datetime64[us]")
    minutes = ((local - utc) // np.timedelta64(1, "m")).tolist()
    shifts = {n: f"{'+-'[n < 0]}{abs(n) // 60:02}:{abs(n) % 60:02}" for n in set(minutes)}
    return [text + shifts[n] for text, n in zip(texts, minutes, strict=True)]
