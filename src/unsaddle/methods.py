"""The methods and their parameters. Pass an instance as `method=` to change them."""

from unsaddle._methods.auto.method import Auto
from unsaddle._methods.barrier_al import BarrierAL
from unsaddle._methods.fletcher import Fletcher
from unsaddle._methods.icpd import ICPD
from unsaddle._methods.inexact_al import InexactAL
from unsaddle._methods.newton_cg import NewtonCG
from unsaddle._methods.newton_cg_al import NewtonCGAL
from unsaddle._methods.scpd import SCPD

__all__ = [
    "ICPD",
    "SCPD",
    "Auto",
    "BarrierAL",
    "Fletcher",
    "InexactAL",
    "NewtonCG",
    "NewtonCGAL",
]
