"""The choices that differ between one attempt and the next."""

from __future__ import annotations

from dataclasses import dataclass

from unsaddle._methods.auto.tune import T


@dataclass(frozen=True)
class Strategy:
    mu: float = T.mu
    sigma: float = T.sigma
    sigma_per_mu: float = T.sigmu  # sigma falls with mu, to at most this multiple
    linear_sigma: float = 1e-13  # linear constraints gain nothing from a soft penalty
    push: float = T.push  # the start's relative distance from its bounds
    steepest: float = T.ftop  # the objective's gradient is scaled down to this
    steepest_row: float = T.rowtop
    scale_variables: bool = False  # by their size at the start, also when that is large
    shake: float = 0.0  # the relative size of a random move of the start
    filter: bool = True
    memory: int = T.memory  # a step must improve on the worst of this many merits
    patience: int = T.budget  # steps for one subproblem


WARM = Strategy(mu=1e-6, sigma=1e-8, push=1e-6)

#: Tried in turn, each only after the one before has failed.
STRATEGIES = (
    Strategy(),
    Strategy(
        mu=1.0,
        sigma=1e-2,
        linear_sigma=1e-6,
        sigma_per_mu=1.0,
        memory=1,
        push=0.1,
        steepest=1.0,
        steepest_row=1.0,
    ),
    Strategy(sigma=1e-11, steepest=100.0, steepest_row=100.0, scale_variables=True, memory=1),
    Strategy(shake=0.1, sigma=1e-3, sigma_per_mu=1.0, steepest=100.0, steepest_row=100.0),
    Strategy(shake=1.0, mu=1.0, push=0.1, filter=False, scale_variables=True),
)
