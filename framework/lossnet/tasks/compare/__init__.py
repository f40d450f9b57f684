"""Compare optimisers and surrogates over networks and starts."""
