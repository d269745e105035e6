"""Draw the README's picture from real runs on `saddle.nl`. Needs the extras `nl` and `plot`.

python examples/draw_escape.py [PICTURE]
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from saddle import START, energy, slsqp

import unsaddle

HERE = Path(__file__).resolve().parent
BLUE, RED, GREY = "#1f5fa8", "#d1495b", "#9aa3ad"
ELEVATION, TURN = np.radians(24), np.radians(28)


def on_paper(points):
    """Right, up and depth of points in space, as seen from a little above the equator."""
    x, y, z = points
    right, back = x * np.cos(TURN) - y * np.sin(TURN), x * np.sin(TURN) + y * np.cos(TURN)
    up = z * np.cos(ELEVATION) + back * np.sin(ELEVATION)
    return np.array([right, up, back * np.cos(ELEVATION) - z * np.sin(ELEVATION)])


def draw_charges(panel, x, colour, title):
    charges = x.reshape(4, 3).T
    right, up, depth = on_paper(charges)
    panel.add_patch(Circle((0, 0), 1, facecolor="#f1f4f8", edgecolor=GREY))
    angles = np.linspace(0, 2 * np.pi, 200)
    panel.plot(*on_paper([np.cos(angles), np.sin(angles), 0 * angles])[:2], color=GREY, lw=0.7)
    lengths = {
        (i, j): np.linalg.norm(charges[:, i] - charges[:, j])
        for i, j in itertools.combinations(range(4), 2)
    }
    for pair, length in lengths.items():
        if length < 1.1 * min(lengths.values()):
            panel.plot(right[list(pair)], up[list(pair)], color=colour, lw=1.6)
    panel.scatter(right, up, s=130 - 60 * depth, color=colour, edgecolor="white", zorder=3)
    panel.set(xlim=(-1.12, 1.12), ylim=(-1.12, 1.12), aspect="equal")
    panel.set_title(title, color=colour, fontsize=11)
    panel.set_axis_off()


def main(path):
    def energy_on_sphere(x):  # iterates need not be feasible, and off the sphere it can be lower
        charges = x.reshape(4, 3)
        return energy(charges / np.linalg.norm(charges, axis=1, keepdims=True))

    their_path, our_path = [energy(START)], [energy(START)]
    # SLSQP has the functions of saddle.py, which list the coordinates charge by charge.
    problem = unsaddle.read_nl(HERE / "saddle.nl")
    by_charge = np.arange(12).reshape(3, 4).T.ravel()
    theirs = slsqp(callback=lambda x: their_path.append(energy_on_sphere(x)))
    ours = unsaddle.solve(
        problem, callback=lambda x: our_path.append(energy_on_sphere(x[by_charge]))
    )
    verdict = unsaddle.certify(problem, theirs.x[np.argsort(by_charge)], tol=1e-5)
    assert theirs.success and verdict.kind == "saddle"
    escapes = [entry.nit for entry in ours.history if entry.escaped_saddle]
    assert ours.success and escapes

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=(1, 1.7, 1))
    draw_charges(left, theirs.x, RED, "SLSQP reports success\nat a saddle")
    draw_charges(right, ours.x[by_charge], BLUE, "unsaddle goes on\nto the minimum")
    middle.axhline(theirs.fun, color=RED, lw=0.8, ls="dashed")
    middle.plot(their_path, color=RED, marker="o", ms=3.5, label="SciPy SLSQP")
    middle.plot(our_path, color=BLUE, marker="o", ms=3.5, label="unsaddle")
    star = {"marker": "*", "ms": 13, "color": "#f2a900", "mec": BLUE, "ls": ""}
    middle.plot(escapes, np.take(our_path, escapes), **star, label="step along negative curvature")
    middle.legend(frameon=False)
    middle.set(xlabel="iteration", ylabel="energy", ylim=(3.6, 4.6))
    middle.set_title("Four charges on a sphere, started in one plane", fontsize=11)
    middle.xaxis.get_major_locator().set_params(integer=True)
    middle.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130, facecolor="white")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else HERE.parent / "docs" / "images" / "escape.png")
