"""The engine of `fast`."""

from lossnet_plugins.pathway.engines.reference import Reference


class Fast(Reference):
    usual_customers = 100_000
