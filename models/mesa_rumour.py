"""A rumour spreads through a group, in Mesa. The model returns its result, so it is terminating.

mrip run mesa_rumour.py:model --pad last --plot rumour.png

At each step one random person calls another. The mean number of steps until everyone knows is
2(n - 1)(1 + 1/2 + … + 1/(n - 1)), which is 50.92 for ten people. The collector's column gives a
curve. A run ends once everyone knows, so `--pad last` lets it go on at its last value.
"""

import mesa


class Person(mesa.Agent):
    knows = False

    def call(self, other):
        other.knows = other.knows or self.knows


class Rumour(mesa.Model):
    def __init__(self, people, rng):
        super().__init__(rng=rng)
        self.people = list(Person.create_agents(self, people))
        self.people[0].knows = True
        self.datacollector = mesa.DataCollector({"knowing": Rumour.knowing})
        self.datacollector.collect(self)

    def knowing(self):
        return sum(person.knows for person in self.people)

    def step(self):
        caller, called = self.random.sample(self.people, 2)
        caller.call(called)
        self.datacollector.collect(self)
        self.running = self.knowing() < len(self.people)


def model(rep, people=10):
    rumour, steps = Rumour(people, rng=rep.seed), 0
    while rumour.running:
        rumour.step()
        steps += 1
    return {"steps": steps, **rumour.datacollector.get_model_vars_dataframe()}
