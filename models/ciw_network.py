"""A Jackson network of two nodes, in Ciw.

mrip run ciw_network.py:model

Arrivals come to the first node at rate 1, and half of them go on to the second. Each node is then
an M/M/1 queue, with mean waits 1/2 and 1.
"""

import ciw

NETWORK = {
    "arrival_distributions": [ciw.dists.Exponential(1.0), None],
    "service_distributions": [ciw.dists.Exponential(2.0), ciw.dists.Exponential(1.0)],
    "routing": [[0.0, 0.5], [0.0, 0.0]],
    "number_of_servers": [1, 1],
}


def take_records(simulation):
    """The records since the last call, in time order. Ciw lists them by individual, for ever."""
    records = []
    for individual in simulation.get_all_individuals():
        records += individual.data_records
        individual.data_records = []
    simulation.nodes[-1].all_individuals.clear()  # those who have left
    return sorted(records, key=lambda record: record.exit_date)


def model(rep):
    ciw.seed(rep.seed)  # Ciw has a generator of its own
    simulation = ciw.Simulation(ciw.create_network(**NETWORK))
    until = 0
    while True:
        until += 200
        simulation.simulate_until_max_time(until)
        records = take_records(simulation)
        yield {f"wait{n}": [r.waiting_time for r in records if r.node == n] for n in (1, 2)}
