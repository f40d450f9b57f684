"""The mathematics of circuit networks: the product form, its approximations, and dimensioning."""
