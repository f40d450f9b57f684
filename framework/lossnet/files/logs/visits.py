"""The visits of a log while it is being read, each on the row that began it."""

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.dates import DAY
from lossnet.files.logs.rows import LogRows, factorise, is_blank


@attrs.frozen(eq=False)
class Names:
    """A column of names, such as the stations, as a number for each row."""

    codes: Ints
    names: list[str]
    _is_blank: Bools  # by name

    @classmethod
    def of(cls, rows: LogRows, role: str) -> "Names":
        codes = np.zeros(len(rows.kept), dtype=np.int64)
        if role not in rows.places:
            return cls(codes, [], np.zeros(1, dtype=bool))
        codes[rows.kept], names = factorise(rows.texts(role)[rows.kept])
        return cls(codes, names, is_blank(np.array(names or [""], np.dtypes.StringDType())))

    @property
    def is_blank(self) -> Bools:
        return self._is_blank[self.codes]

    def fill(self, rows: Ints, others: Ints) -> None:
        """Give each of the rows that has no name that of the other row."""
        lacks = self.is_blank[rows]
        self.codes[rows[lacks]] = self.codes[others[lacks]]


@attrs.frozen(eq=False)
class Visits:
    """Arrays by row, which each stage of the reading changes in place."""

    arrival: Floats
    stay: Floats  # NaN where no end is known
    is_refused: Bools
    station: Names
    label: Names
    customer: Ints  # -1 without an id
    has_unit: bool  # times are in seconds

    def step(self, rows: Bools) -> float:
        """The step that the rows' times are rounded to, or 0."""
        sample = np.flatnonzero(rows)[:: max(int(rows.sum()) // 2_000, 1)]
        times = np.append(np.diff(self.arrival[sample]), np.nan_to_num(self.stay[sample]))
        steps = (DAY, 3_600, 900, 60, 1) if self.has_unit else (1,)
        # Nearly all, because a day is an hour longer or shorter when the clocks change.
        is_whole = ((abs(times / step - (times / step).round()) < 1e-6) for step in steps)
        return next((s for s, w in zip(steps, is_whole, strict=True) if w.mean() > 0.9), 0.0)


def begins_run(*keys: Ints | Floats | Bools) -> Bools:
    """Where any of the sorted keys changes."""
    begins = np.ones(len(keys[0]), dtype=bool)
    begins[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return begins


def latest(marks: Bools) -> Ints:
    """For each position, the last marked one up to it, or 0."""
    return np.maximum.accumulate(np.arange(len(marks)) * marks)
