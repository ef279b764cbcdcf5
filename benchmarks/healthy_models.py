"""Models without a rare event, on which probes must raise no alarm."""

import math
import random

import numpy as np


def newsvendor(rep):
    return 5 * min(rep.rng.poisson(100), 105) - 210


def project(rep):
    design, parts = rep.rng.gamma(4, 2), rep.rng.exponential(5)
    permit, build = rep.rng.lognormal(1.5, 0.5), rep.rng.uniform(2, 9)
    return max(design + parts, permit + build, design + build)


def routed(rep):
    means = (30 if rep.rng.random() < 0.1 else 5 for _ in range(100))
    return sum(rep.rng.exponential(mean) for mean in means)


def lognormal_queue(rep):
    wait = total = 0.0
    for _ in range(60):
        wait = max(wait + rep.rng.lognormal(-0.7, 0.7) - rep.rng.exponential(), 0.0)
        total += wait
    return total / 60


def epidemic(rep):
    well, sick, peak = 195, 5, 5
    while sick:
        new = rep.rng.binomial(well, -math.expm1(-0.6 * sick / 200))
        well, sick = well - new, sick + new - rep.rng.binomial(sick, 0.25)
        peak = max(peak, sick)
    return {"cases": 200 - well, "peak": peak}


def skewed(rep):
    return 10 + rep.rng.lognormal(0, 1)


def dice(rep):
    return sum(random.randint(1, 6) for _ in range(10)) + random.gauss(0, 2)


def treat_sim(rep):
    from treat_sim.model import Scenario, single_run

    return single_run(Scenario(), random_no_set=rep.seed).iloc[0].to_dict()


def ciw_network(rep):
    import ciw

    ciw.seed(rep.seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.3), ciw.dists.Exponential(0.2), None],
        service_distributions=[
            ciw.dists.Exponential(1.0),
            ciw.dists.Triangular(1, 2, 4),
            ciw.dists.Gamma(2, 1),
        ],
        routing=[[0.0, 0.3, 0.7], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        number_of_servers=[1, 2, 2],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(180)
    records = simulation.get_all_records()
    stay = np.mean([each.exit_date - each.arrival_date for each in records])
    return {"stay": stay, "served": len(records)}


def mesa_wealth(rep):
    from mesa.examples.basic.boltzmann_wealth_model.model import BoltzmannWealth

    model = BoltzmannWealth(n=30, width=5, height=5, seed=rep.seed)
    for _ in range(10):
        model.step()
    return model.compute_gini()


def mesa_schelling(rep):
    from mesa.examples.basic.schelling.model import Schelling

    model = Schelling(height=10, width=10, seed=rep.seed)
    for _ in range(4):
        model.step()
    return model.happy


def steady_queue(rep):
    wait = 0.0
    while True:
        wait = max(wait + rep.rng.exponential(0.6) - rep.rng.exponential(), 0.0)
        yield wait


def steady_with_a_start(rep):
    """One draw sets it up, and is soon forgotten."""
    level = rep.rng.exponential(10)
    while True:
        level = 1 + 0.8 * level + rep.rng.normal()
        yield level


HEALTHY = {
    "a newsvendor": {"model": newsvendor},
    "a project": {"model": project},
    "100 routed jobs": {"model": routed},
    "a lognormal queue": {"model": lognormal_queue, "precision": 0.1},
    "an epidemic": {"model": epidemic},
    "a lognormal result": {"model": skewed},
    "dice from `random`": {"model": dice},
    "treat-sim, 16 outputs": {"model": treat_sim, "precision": 0.25, "trials": 40},
    "a Ciw network": {"model": ciw_network, "trials": 150},
    "Mesa: Boltzmann wealth": {"model": mesa_wealth, "trials": 200},
    "Mesa: Schelling": {"model": mesa_schelling, "trials": 200},
    "a steady queue": {"model": steady_queue, "precision": 0.1},
    "a steady model with a random start": {"model": steady_with_a_start},
}
