"""A clinic with several doctors (an M/M/c queue), in SimPy.

mrip run simpy_clinic.py:model --set doctors=3
mrip run simpy_clinic.py:one_day --terminating
"""

import simpy


class Clinic:
    def __init__(self, rep, doctors, arrival_rate, service_time):
        self.rep, self.arrival_rate, self.service_time = rep, arrival_rate, service_time
        self.env = simpy.Environment()
        self.doctors = simpy.Resource(self.env, doctors)
        self.note_queue()

    def note_queue(self):
        self.rep.level("queue", len(self.doctors.queue), self.env.now)

    def patient(self):
        arrived = self.env.now
        with self.doctors.request() as turn:
            self.note_queue()
            yield turn
            self.note_queue()
            self.rep.observe("wait", self.env.now - arrived)
            yield self.env.timeout(self.rep.rng.exponential(self.service_time))

    def door(self):
        while True:
            yield self.env.timeout(self.rep.rng.exponential(1 / self.arrival_rate))
            self.env.process(self.patient())


def model(rep, doctors=3, arrival_rate=0.2, service_time=10.0):
    """Open for ever. By Erlang's C formula the mean wait is 40/9 and the mean queue 8/9."""
    clinic = Clinic(rep, doctors, arrival_rate, service_time)
    clinic.env.process(clinic.door())
    clinic.env.run()  # mrip ends it


def one_day(rep, doctors=3, arrival_rate=0.2, service_time=10.0, minutes=480):
    """Opens empty. Each day gives its mean wait, its mean queue, and what it returns."""
    clinic = Clinic(rep, doctors, arrival_rate, service_time)
    clinic.env.process(clinic.door())
    clinic.env.run(until=minutes)
    clinic.note_queue()  # a level counts up to the last time that the model states
    return {"in_clinic_at_closing": clinic.doctors.count + len(clinic.doctors.queue)}
