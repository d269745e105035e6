import os


class T:
    x = 0
    y = 0
    sigma = 1e-8
    sigmu = 1e-4
    mu = 0.1
    push = 1e-2
    rowtop = 10.0
    ftop = 10.0
    hurry = 0
    memory = 8
    attempts = 9
    first = 0
    budget = 300
    leak = 1e99
    up = 0
    upk = 1e3
    halve = 0.5
    zcap = 1e99
    giveup = 0.01
    grow = 8.0
    shrink = 3.0
    fmax = 1e4
    reset = 1
    jam = 0


for item in os.environ.get("TUNE", "").split():
    key, value = item.split("=", 1)
    getattr(T, key)
    setattr(T, key, eval(value))
