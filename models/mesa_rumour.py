"""A rumour spreads through a group, in Mesa. The model returns its result, so it is terminating.

mrip run mesa_rumour.py:model

At each step one random person calls another. The mean number of steps until everyone knows is
2(n - 1)(1 + 1/2 + … + 1/(n - 1)), which is 50.92 for ten people.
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

    def step(self):
        caller, called = self.random.sample(self.people, 2)
        caller.call(called)
        self.running = not all(person.knows for person in self.people)


def model(rep, people=10):
    rumour, steps = Rumour(people, rng=rep.seed), 0
    while rumour.running:
        rumour.step()
        steps += 1
    return {"steps": steps}
