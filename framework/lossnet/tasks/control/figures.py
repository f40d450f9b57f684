"""The figures of an admission policy."""

from collections.abc import Callable, Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lossnet.components.policies.traffic import Traffic
from lossnet.render import drawing
from lossnet.tasks.control.summary import PolicySummary
from lossnet.tasks.evaluate.performance import Measures

MOST_BARS = 20  # more classes make the figure too tall to read
_LEAST_SHARE = 1e-4  # a share of the time below which a curve is not drawn


def draw(
    traffic: Traffic,
    classes: Mapping[str, Measures],
    summary: PolicySummary,
    most_affected: Callable[[int], list[int]],
) -> dict[str, Figure]:
    names = [traffic.classes[k] for k in most_affected(MOST_BARS)]
    drawn = {"Classes": _loss_bars(classes, names)}
    if any(len(curve.free) for curve in summary.curves):
        has_prices = summary.curves[0].price is not None
        shown = most_affected(len(drawing.PALETTE))
        drawn["Shadow prices" if has_prices else "Policy"] = _policy_curves(
            traffic, shown, summary, has_prices
        )
    return drawn


def _loss_bars(classes: Mapping[str, Measures], names: list[str]) -> Figure:
    caption = "The share of each class that is lost. A policy refuses some to make room for others."
    figure, axes = drawing.new_figure(1.1 + 0.32 * len(names), caption=caption)
    for key, label, colour, shift in (
        ("loss_complete_sharing", "all admitted", drawing.GREY, -0.19),
        ("loss", "with the policy", drawing.BLUE, 0.19),
    ):
        estimates = [classes[name][key] for name in names]
        places = [row + shift for row in range(len(names))]
        axes.barh(places, drawing.spread(estimates)[0], 0.36, color=colour, label=label)
        drawing.intervals(axes, places, estimates, along="x", fmt="none", color=drawing.INK)
    axes.set_yticks(range(len(names)), [drawing.label(name) for name in names])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set(xlabel="loss", xlim=(0, None))
    drawing.percent(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def _policy_curves(
    traffic: Traffic, shown: list[int], summary: PolicySummary, has_prices: bool
) -> Figure:
    caption = "Means by the units free at the tightest station of a call's path."
    if has_prices:
        caption += " A call whose price is above 100% of its reward costs more than it earns."
    figure, grid = drawing.new_figure(3, columns=1 + has_prices, caption=caption, squeeze=False)
    panels = grid[0]
    for k, colour in zip(shown, drawing.PALETTE, strict=False):
        curve, style = summary.curves[k], {"color": colour, "marker": "."}
        seen = curve.chance > _LEAST_SHARE
        label = drawing.label(traffic.classes[k], 18)
        panels[-1].plot(curve.free[seen], curve.admitted[seen], label=label, **style)
        if curve.price is not None and traffic.reward[k]:
            panels[0].plot(curve.free[seen], curve.price[seen] / traffic.reward[k], **style)
    panels[-1].set(title="Admitted", ylim=(-0.04, 1.04))
    if has_prices:
        panels[0].axhline(1, color=drawing.INK, linewidth=0.8, linestyle="--")
        panels[0].set_title("Shadow price, as a share of the reward")
    for axes in panels:
        axes.set_xlabel("units free")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins="auto"))
        drawing.percent(axes.yaxis)
    figure.legend(loc="outside right upper")
    return figure
