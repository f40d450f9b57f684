"""For a model with steps: where customers go next, as probabilities, and their pauses."""
