"""The five steps of a visit. Each ties its forms and outputs to the `Visit`."""
