"""Rounding, for numbers that users read, and for comparisons that floats would spoil."""

# Relative. It lets 0.1 + 0.2 fit a budget of 0.3, and 480 seconds count as within 8 minutes.
ROUNDING_ERROR = 1e-9


def significant(number: float, digits: int = 12) -> float:
    """Rounded to so many significant digits. The default removes only floating-point noise."""
    return float(f"{number:.{digits}g}")


def complement(share: float) -> float:
    """1 - share, so that 0.9 gives 0.1 and not 0.09999999999999998."""
    return round(1 - share, 15)
