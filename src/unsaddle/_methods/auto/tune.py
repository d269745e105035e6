import os


class T:
    cutshift = 0.0
    cutgrow = 4.0
    grow = 8.0
    shrink = 3.0
    reset = 1
    ceiling = 1e4
    socs = 1
    corrections = 4
    socrate = 0.5
    socpart = 0.5
    socsize = 2.0
    early = 8
    sigma = 1e-3
    mu = 0.1
    push = 1e-2
    rowtop = 100.0
    ftop = 100.0
    z0 = 1.0
    lsq = 0
    attempts = 9
    both = 1
    halve = 0.5
    sigdown = 0.1
    sigmu = 1.0
    relax = 0
    inner = 0.1
    patience = 300
    varscale = 0
    blow = 10.0
    kappa = 10.0
    mudown = 0.2
    x = 0
    y = 0


for item in os.environ.get("TUNE", "").split():
    key, value = item.split("=")
    getattr(T, key)
    setattr(T, key, eval(value))
