"""A crew of worker processes on this machine."""

import contextlib

from mrip.protocol.tasks import Supervised
from mrip.transports.base import Transport
from mrip.transports.children import GRACE
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.packing import Packed
from mrip.transports.process_pool import ROLL_CALL, Crew
from mrip.worker.link import Work


class Local(Transport):
    def run(self, work: Work, experiment: Supervised | None) -> None:
        assert experiment and self.workers
        if experiment.done:
            return
        with contextlib.ExitStack() as stack:
            crew = stack.enter_context(contextlib.closing(Crew(Packed(work))))
            stack.callback(experiment.conclude)  # before the crew closes
            dispatcher: Dispatcher[bytes] = Dispatcher(experiment, crew.send)
            crew.grow_to(self.workers)
            while not experiment.done:
                for peer, event in crew.news(ROLL_CALL):
                    dispatcher.receive(peer, event)
                dispatcher.tick()
                for stuck in dispatcher.stuck(GRACE):
                    for peer, loss in crew.replace(stuck):
                        dispatcher.lose(peer, loss)
