"""A pool of worker processes on this machine."""

import contextlib

from mrip.protocol.tasks import TaskSource
from mrip.transports.base import Transport
from mrip.transports.children import GRACE
from mrip.transports.dispatcher import Dispatcher
from mrip.transports.packing import Packed
from mrip.transports.process_pool import ROLL_CALL, ProcessPool
from mrip.worker.link import Work


class Local(Transport):
    """Runs the workers as processes on this machine. It is the default."""

    def run(self, work: Work, experiment: TaskSource | None) -> None:
        assert experiment and self.workers
        if experiment.done:
            return
        with contextlib.ExitStack() as stack:
            pool = stack.enter_context(contextlib.closing(ProcessPool(Packed(work))))
            stack.callback(experiment.conclude)  # before the pool closes
            dispatcher: Dispatcher[bytes] = Dispatcher(experiment, pool.send)
            pool.grow_to(self.workers)
            while not experiment.done:
                for peer, event in pool.news(ROLL_CALL):
                    dispatcher.receive(peer, event)
                dispatcher.tick()
                for stuck in dispatcher.stuck(GRACE):
                    for peer, loss in pool.replace(stuck):
                        dispatcher.lose(peer, loss)
