"""Keeps the tapes of a search, so that its customers are drawn only once."""

import threading
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from lossnet_plugins.evaluators.replay.drawing import Chunk

MOST_BYTES = 700 * 2**20


class Library:
    """Tapes by sample and replication. When it is full, the sample unused for longest goes.

    The sample in use is never dropped for its own sake: one that is too large keeps what fits.
    """

    def __init__(self) -> None:
        self._samples: dict[Hashable, dict[Hashable, list[Chunk]]] = {}
        self._bytes: dict[Hashable, int] = {}
        self._lock = threading.Lock()

    def tape(
        self,
        sample: Hashable,
        replication: Hashable,
        drawn: Iterator[Chunk],
        size: int,
        needs_times: bool,
    ) -> Iterable[Chunk]:
        """The kept tape, or else `drawn`, which is expected to take `size` bytes.

        Times are not kept, since they would double the size and only detail needs them.
        """
        with self._lock:
            tapes = self._samples[sample] = self._samples.pop(sample, {})
            if replication in tapes:
                return drawn if needs_times else tapes[replication]
            if self._bytes.get(sample, 0) + size > MOST_BYTES:
                return drawn
            self._bytes[sample] = self._bytes.get(sample, 0) + size
            while sum(self._bytes.values()) > MOST_BYTES:
                oldest = next(iter(self._samples))
                del self._samples[oldest]
                self._bytes.pop(oldest, None)
        return _recording(drawn, tapes, replication)


def _recording(
    drawn: Iterator[Chunk], tapes: dict[Hashable, list[Chunk]], replication: Hashable
) -> Iterator[Chunk]:
    """A tape is kept only once it is whole, since a run may be stopped."""
    chunks = []
    for chunk in drawn:
        # A copy, since the events' buffer has room to spare.
        chunks.append(chunk._replace(events=chunk.events.copy(), times=np.empty(0)))
        yield chunk
    tapes[replication] = chunks
