"""The page that `lossnet app` serves. `steps` wires it up, and `work` runs in worker processes."""
