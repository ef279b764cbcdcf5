def cost(rep, x, y):
    return {"cost": (x - 3) ** 2 + (y - 1) ** 2 + 0.1 * rep.stream(f"{x} {y}").normal()}
