"""Keeps the tapes of a search, so that its customers are drawn only once.

How much of a tape is needed depends on the allocation, so a kept one is drawn on as it is read.
"""

import itertools
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from lossnet_plugins.loss.replay.cache import MOST_BYTES

Window = Any  # a tuple of arrays, from `drawing`
Draw = Callable[[], Iterator[Window]]


class _Tape:
    def __init__(self, draw: Draw, size: float) -> None:
        self._draw, self._rest, self._lock = draw, draw(), threading.Lock()
        self._windows: list[Window] = []
        self._room = size

    def __iter__(self) -> Iterator[Window]:
        for number in itertools.count():
            with self._lock:
                if number == len(self._windows) and self._room > 0:
                    room, self._room = self._room, 0  # a draw that fails leaves no more to keep
                    if (window := next(self._rest, None)) is not None:
                        self._windows.append(window)
                        self._room = room - sum(each.nbytes for each in window)
                if number == len(self._windows):
                    break
            yield self._windows[number]
        yield from itertools.islice(self._draw(), number, None)


class Tapes:
    """Tapes by sample and replication. When it is full, the sample unused for longest goes."""

    def __init__(self) -> None:
        self._samples: dict[Hashable, dict[Hashable, _Tape]] = {}
        self._bytes: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def tape(
        self, sample: Hashable, replication: Hashable, draw: Draw, size: float, keep: bool
    ) -> Iterable[Window]:
        """The kept tape, or else a new one, of which about `size` bytes may be kept."""
        with self._lock:
            if replication not in self._samples.get(sample, {}):
                if not keep or self._bytes.get(sample, 0) + size > MOST_BYTES:
                    return draw()
                self._samples.setdefault(sample, {})[replication] = _Tape(draw, size)
                self._bytes[sample] = self._bytes.get(sample, 0) + size
            tapes = self._samples[sample] = self._samples.pop(sample)
            while sum(self._bytes.values()) > MOST_BYTES:
                oldest = next(iter(self._samples))
                del self._samples[oldest], self._bytes[oldest]
            return tapes[replication]
