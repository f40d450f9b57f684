"""Imported once, by the process that workers are forked from, so that each starts warm."""

import contextlib
import gc

import lossnet
from lossnet.app.work import answers, opening

# Whatever fails here will fail again in a worker, which can tell the user.
with contextlib.suppress(Exception):
    example = lossnet.load(opening.example_file(next(iter(opening.EXAMPLES))))
    answers.details(lossnet.evaluate(example, customers=1_000, threads=1))
gc.freeze()  # or a worker's first collection would copy all the memory that it shares
