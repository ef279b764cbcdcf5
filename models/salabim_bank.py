"""A bank with one clerk (an M/M/1 queue), in salabim.

mrip run salabim_bank.py:model

The mean wait is load / (1 - load).
"""

import salabim as sim


class Customer(sim.Component):
    def process(self, rep, clerk):
        arrived = self.env.now()
        yield self.request(clerk)
        rep.observe("wait", self.env.now() - arrived)
        yield self.hold(sim.Exponential(1))


def model(rep, load=0.5):
    # Without random_seed, salabim seeds every replication with the same constant.
    env = sim.Environment(random_seed=rep.seed, yieldless=False)
    clerk = sim.Resource(monitor=False, env=env)  # monitors would grow without end
    sim.ComponentGenerator(Customer, iat=sim.Exponential(1 / load), rep=rep, clerk=clerk, env=env)
    env.run()
