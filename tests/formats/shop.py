def day(rep, tills=1):
    return {"wait": rep.stream("a").gamma(9, 1 / tills) + rep.rng.normal()}
