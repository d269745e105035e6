"""Four charges on a sphere repel each other. Where do they settle?

Started in one plane, they feel no force out of it. A solver that only follows the gradient spreads
them into a square, which is a saddle point, and reports success. The minimum is a tetrahedron.
`saddle.nl` is the same problem, for the command line.
"""

import numpy as np
import scipy.optimize
from scipy.spatial.distance import pdist

import unsaddle

ANGLES = np.radians([0, 40, 150, 200])
START = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), np.zeros(4)]).ravel()


def energy(x):
    return np.sum(1 / pdist(x.reshape(4, 3)))


def radii(x):
    return np.sum(x.reshape(4, 3) ** 2, axis=1)


ON_SPHERE = scipy.optimize.NonlinearConstraint(radii, 1, 1, jac="3-point")


def slsqp(callback=None):
    settings = {"method": "SLSQP", "jac": "3-point", "tol": 1e-12, "callback": callback}
    return scipy.optimize.minimize(energy, START, constraints=ON_SPHERE, **settings)


def main():
    problem = unsaddle.Problem(energy, START, constraints=ON_SPHERE)
    for name, result in (("SciPy SLSQP", slsqp()), ("unsaddle", unsaddle.solve(problem))):
        kind = unsaddle.certify(problem, result.x, tol=1e-5).kind
        print(f"{name:12} success={result.success}  energy={result.fun:.6f}  point: {kind}")


if __name__ == "__main__":
    main()
