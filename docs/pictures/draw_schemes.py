"""Draw the pictures of docs/schemes.md, from the functions that the schemes use."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from chemorep.model.potential import Potential, mean_skew

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "0.35"


def weights() -> Figure:
    figure = Figure((7.5, 2.7), layout="constrained")
    for axes, angle in zip(figure.subplots(1, 3, sharey=True), (65, 90, 125), strict=True):
        height = 1 / np.tan(np.radians(angle / 2))
        weight = round(1 / np.tan(np.radians(angle)), 2) + 0.0
        colour = ORANGE if weight < 0 else BLUE
        axes.fill([0, height, 0, -height], [-1, 0, 1, 0], facecolor="0.94", edgecolor=GREY)
        axes.plot([0, 0], [-1, 1], "o-", color=colour, linewidth=2.5)
        for side, align in ((-1, "left"), (1, "right")):
            axes.text(0, side * 1.25, "$i$" if side < 0 else "$j$", ha="center", va="center")
            at = side * (height - 0.1 - 0.12 * (height > 0.9))
            axes.text(at, 0, f"{angle}°", ha=align, va="center", fontsize=8)
        axes.set_title(f"$w_{{ij}} = {weight:g}$", color=colour)
        axes.set(xlim=(-1.65, 1.65), ylim=(-1.4, 1.4), aspect="equal")
        axes.set_axis_off()
    return figure


def potential(p: float = 1.5) -> Figure:
    figure = Figure((7.5, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    u = np.linspace(-0.5, 0.6, 1101)
    for eps, colour in ((0.1, BLUE), (0.01, ORANGE)):
        left.plot(u, Potential(p, eps).value(u), color=colour, label=f"$\\varepsilon = {eps}$")
        right.plot(u, Potential(p, eps).second(u), color=colour)
    u = u[u > 1e-4]
    left.plot(u, u**p / (p * (p - 1)), "--", color=GREY, label="not regularised")
    right.plot(u, u ** (p - 2), "--", color=GREY)
    left.set(xlabel="$u$", title=f"The potential $F_\\varepsilon(u)$ at $p = {p}$", ylim=(0, 0.8))
    right.set(xlabel="$u$", title="Its second derivative", ylim=(0, 14))
    left.legend(frameon=False, loc="upper center")
    return figure


def edge_flux() -> Figure:
    figure = Figure((7.5, 2.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    ratio = np.logspace(-4, 4, 201)
    for p, colour in ((1, BLUE), (1.5, ORANGE), (2, GREEN)):
        theta = 0.5 + mean_skew(ratio, np.ones_like(ratio), p)
        left.semilogx(ratio, theta, color=colour, label=f"$p = {p}$")
    left.set(xlabel="$u_i / u_j$", title=r"The share $\theta_{ij}$ of $u_i$", ylim=(0, 1))
    drift = np.linspace(-6, 6, 481)
    for theta, style in ((0.5, "-"), (0.25, "--")):
        diffusivity = np.maximum(1, np.maximum((1 - theta) * drift, -theta * drift))
        right.plot(drift, diffusivity, style, color=GREY, label=rf"$\theta_{{ij}} = {theta}$")
    right.axvspan(-1, 1, color="0.92")
    right.text(0, 0.5, "never\nupwind", ha="center", va="center", fontsize=8)
    right.set(xlabel="drift $s_{ij} / D$", title="The diffusivity $D_{ij} / D$", ylim=(0, 4.5))
    left.legend(frameon=False)
    right.legend(frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    for draw in (weights, potential, edge_flux):
        name = draw.__name__.replace("_", "-")
        draw().savefig(Path(__file__).with_name(f"{name}.png"), dpi=110)
