"""The best allocation at each of a range of budgets: the curve of cost against loss."""

from lossnet.frontiers.curve import Frontier, Point
from lossnet.frontiers.sweep import frontier

__all__ = ["Frontier", "Point", "frontier"]
