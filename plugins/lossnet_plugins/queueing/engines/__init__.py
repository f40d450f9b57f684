"""`fast`, `simpy` and `exact` for the `queueing` model."""
