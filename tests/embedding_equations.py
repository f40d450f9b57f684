"""The embedding of Karanjkar, Desai and Bhatnagar as printed, with none of lossnet."""

import math


def coefficients(y, stencil=2, s=1, r=1, domain=range(1000)):
    """Equations 13, 15 and 16."""
    if y == int(y):
        return {int(y): 1.0}
    n = stencil // 2
    points = [j for j in range(math.floor(y) - n + 1, math.ceil(y) + n) if j in domain]
    m = min(points)
    products = {
        k: math.prod(abs((y - m + 1) ** s - (j - m + 1) ** s) ** r for j in points if j != k)
        for k in points
    }
    return {k: product / sum(products.values()) for k, product in products.items()}
