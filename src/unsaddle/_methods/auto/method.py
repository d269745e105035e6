"""The method "auto": attempts with different strategies, until one is certified."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from unsaddle._certificate.verdict import Tolerances
from unsaddle._methods.auto.attempt import Attempt
from unsaddle._methods.auto.start import Strategy, first_iterate
from unsaddle._methods.auto.tune import T
from unsaddle._methods.method import Method, Outcome, Start
from unsaddle._methods.monitor import Monitor, Status
from unsaddle._model.model import Model

_WARM = Strategy(mu=1e-6, sigma=1e-6, push=1e-6)
_STRATEGIES = (Strategy(),)


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default method: a primal-dual barrier augmented Lagrangian with curvature steps."""

    name: ClassVar[str] = "auto"
    _default_maxiter: ClassVar[int] = 10_000

    def _run(self, model: Model, start: Start, tolerances: Tolerances, monitor: Monitor) -> Outcome:
        plans = [(strategy, None) for strategy in _STRATEGIES[: T.attempts]]
        if start.multipliers is not None:
            plans.insert(0, (_WARM, start.multipliers))
        for strategy, y in plans:
            iterate = first_iterate(
                start.point, y, strategy, monitor.rng if strategy.shake else None
            )
            outcome = Attempt(iterate, tolerances, monitor, 3000).run()
            if outcome.status is Status.SOLVED:
                break
        return outcome
