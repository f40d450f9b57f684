"""Formulas and vector operations that several models share. It holds no components."""
