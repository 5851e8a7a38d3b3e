"""The elasticities of R0."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from fastepi.plot.style import axes, name_bars, sign_colours

_MOST_BARS = 20


def plot_elasticities(elasticities: Mapping[str, float], ax: Axes | None = None) -> Axes:
    """A bar for each parameter that R0 depends on, the most influential on top."""
    ax = axes(ax)
    names = [name for name, value in elasticities.items() if abs(value) > 0]
    names = sorted(names, key=lambda name: -abs(elasticities[name]))[:_MOST_BARS][::-1]
    sizes = [elasticities[name] for name in names]
    bars = ax.barh(range(len(names)), sizes, color=sign_colours(sizes))
    ax.bar_label(bars, [f"{s:+.3g}".replace("-", "−") for s in sizes], padding=3, fontsize="small")
    name_bars(ax, names)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_xlabel("elasticity of $R_0$")
    return ax
