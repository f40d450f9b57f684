"""`LossModel`: what all models share in which nobody waits."""
