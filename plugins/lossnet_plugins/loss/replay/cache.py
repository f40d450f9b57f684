"""Keeps the tapes of a search, so that its customers are drawn only once."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator

import numpy as np

from lossnet_plugins.loss.replay.drawing import Chunk

MOST_BYTES = 700 * 2**20  # more would spare a long search some drawing, and crowd a small machine
_BYTES_PER_EVENT = 8
# Times double a tape's size, so a long tape keeps them only if every replay needs them.
_MOST_TIMED_EVENTS = 250_000


class TapeCache:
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
        draw: Callable[[bool], Iterator[Chunk]],
        events: int,
        needs_times: bool,
        keep: bool,
        always_timed: bool = False,
        tag_bytes: int = 0,
    ) -> Iterable[Chunk]:
        """The kept tape, or else a new one of about so many `events`, from `draw(timed)`."""
        needs_times |= always_timed
        keeps_times = always_timed or events <= _MOST_TIMED_EVENTS
        size = events * (_BYTES_PER_EVENT * (1 + keeps_times) + tag_bytes)
        with self._lock:
            if (kept := self._samples.get(sample, {}).get(replication)) is not None:
                self._samples[sample] = self._samples.pop(sample)
                return kept if keeps_times or not needs_times else draw(needs_times)
            if not keep or self._bytes.get(sample, 0) + size > MOST_BYTES:
                return draw(needs_times)
            tapes = self._samples[sample] = self._samples.pop(sample, {})
            self._bytes[sample] = self._bytes.get(sample, 0) + size
            while sum(self._bytes.values()) > MOST_BYTES:
                oldest = next(iter(self._samples))
                del self._samples[oldest]
                self._bytes.pop(oldest, None)
        return _recording(draw(needs_times or keeps_times), tapes, replication, keeps_times)


def _recording(
    drawn: Iterator[Chunk], tapes: dict[Hashable, list[Chunk]], replication: Hashable, timed: bool
) -> Iterator[Chunk]:
    """A tape is kept only once it is whole, since a run may be stopped."""
    chunks = []
    for chunk in drawn:
        # A copy, since the events' buffer has room to spare.
        times = chunk.times if timed else np.empty(0)
        chunks.append(chunk._replace(events=chunk.events.copy(), times=times))
        yield chunk
    tapes[replication] = chunks
