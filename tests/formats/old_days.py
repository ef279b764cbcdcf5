def day(rep):
    return {"takings": rep.rng.exponential(5.0)}
