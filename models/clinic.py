"""One day of a walk-in clinic, as a SimPy class: a terminating model.

mrip run models/clinic.py:day --replications 30
mrip compare models/clinic.py:day --terminating --vary nurses=3,4 --estimate wait
"""

import simpy


class Clinic:
    """Patients come for eight hours, and all who have come are seen. Times are in minutes."""

    def __init__(self, rep, nurses, between_arrivals=4.0, consultation=10.0, hours=8):
        self.rep = rep
        self.env = simpy.Environment()
        self.nurses = simpy.Resource(self.env, nurses)
        self.between_arrivals = between_arrivals
        self.consultation = consultation
        self.closing = 60 * hours
        # With a stream for each, clinics that are compared see the same patients.
        self.arrivals = rep.stream("arrivals")
        self.needs = rep.stream("needs")
        self.seen = 0

    def door(self):
        while True:
            yield self.env.timeout(self.arrivals.exponential(self.between_arrivals))
            if self.env.now > self.closing:
                return
            self.env.process(self.patient(self.needs.exponential(self.consultation)))

    def patient(self, need):
        arrived = self.env.now
        with self.nurses.request() as turn:
            yield turn
            self.rep.observe("wait", self.env.now - arrived)
            yield self.env.timeout(need)
        self.seen += 1

    def run(self):
        self.env.process(self.door())
        self.env.run()
        minutes = max(self.env.now, self.closing)
        return {"seen": self.seen, "nurse_hours": self.nurses.capacity * minutes / 60}


def day(rep, nurses=3):
    return Clinic(rep, nurses).run()
