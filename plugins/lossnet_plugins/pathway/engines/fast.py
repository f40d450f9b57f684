"""The engine of `fast`."""

from lossnet_plugins.pathway.engines.loop.engine import EventLoop


class Fast(EventLoop):
    pass
