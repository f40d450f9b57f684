"""Random fleets: posts and zones on a plane, where a call tries its nearest posts."""

import numpy as np

import lossnet


def draw(seed):
    """Of 6 to 40 posts, with uneven costs and stays, and zone rates that span 1,000 to 1."""
    rng = np.random.default_rng(seed)
    posts = round(np.exp(rng.uniform(np.log(6), np.log(40))))
    zones = round(posts * rng.uniform(2, 4))
    erlangs = posts * np.exp(rng.uniform(np.log(0.2), np.log(8)))  # from light to heavy
    rates = 1000 ** rng.permutation(np.linspace(0, 1, zones))
    distance = np.linalg.norm(rng.random((zones, 1, 2)) - rng.random((posts, 2)), axis=2)
    paths = distance.argsort(axis=1)[:, : rng.integers(3, 7)]
    max_loss = float(rng.choice([0.005, 0.01, 0.02, 0.05]))
    stations = {
        f"s{post + 1}": {
            "cost": round(rng.uniform(0.7, 1.3), 3),
            "service": {
                "distribution": "lognormal",
                "mean": round(rng.uniform(0.7, 1.5), 3),
                "cv": round(rng.uniform(0.4, 1.4), 2),
            },
        }
        for post in range(posts)
    }
    classes = {
        f"zone{zone + 1}": {
            "arrivals": {"rate": float(f"{erlangs * rates[zone] / rates.sum():.4g}")},
            "path": [f"s{post + 1}" for post in paths[zone]],
            "max_loss": max_loss,
        }
        for zone in range(zones)
    }
    return lossnet.Network(
        name=f"fleet-{seed}", model="overflow", stations=stations, classes=classes
    )
