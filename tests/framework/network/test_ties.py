import numpy as np
import pandas as pd
import pytest

import lossnet
from lossnet import Network

DAYS = 200


@pytest.fixture(scope="module")
def twins():
    """Two classes of five a day each, who stay a day, in a log of dates alone."""
    days = pd.date_range("2024-01-01", periods=DAYS).repeat(10)
    log = pd.DataFrame({"In": days, "Out": days + pd.Timedelta(days=1)})
    log["Kind"] = np.tile(np.repeat(["a", "b"], 5), DAYS)
    with pytest.warns(lossnet.LossnetWarning):
        fit = lossnet.fit(log, arrival="In", departure="Out", customer_class="Kind", recorded=True)
    return fit.network


def losses(network, allocation, evaluator):
    found = lossnet.evaluate(network, allocation, evaluator=evaluator).to_dict()
    return [each["loss"]["value"] for each in found["classes"].values()]


def test_identical_classes_in_a_log_of_dates_share_the_loss(twins):
    fast, plain = (losses(twins, [8], evaluator) for evaluator in ("fast", "simpy"))
    assert fast == pytest.approx(plain, abs=1e-12)
    assert np.mean(fast) == pytest.approx(0.2)
    # The two refused each day are drawn from five and five, which is hypergeometric.
    error = np.sqrt(2 * 0.25 * 8 / 9 / DAYS) / 5
    assert fast == pytest.approx([0.2, 0.2], abs=4 * error)


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_those_who_leave_or_move_on_still_go_before_tied_arrivals(evaluator):
    def recorded(*stays):
        times = np.arange(50.0)
        return {"process": "recorded", "times": times, "span": 49, "stays": stays}

    day = np.ones(50)
    classes = {
        "direct": {"path": ["ward"], "arrivals": recorded(day)},
        "through": {"path": ["door", "ward"], "arrivals": recorded(day, day)},
    }
    network = Network(stations={"door": {}, "ward": {}}, classes=classes)
    assert losses(network, [1, 1], evaluator) == pytest.approx([49 / 50, 0])
    assert losses(network, [1, 2], evaluator) == [0, 0]
