"""The product form of a circuit network, its approximations, and sizing by them."""
