"""How an experiment ended. Results and reports hold these values as plain strings."""

from enum import Enum


class Status(Enum):
    """Why an experiment is over, or that it is not."""

    RUNNING = "running"

    # It has an answer.
    CONVERGED = "converged"
    COMPLETE = "complete"  # it has made the runs that `replications` asked for
    INCOMPLETE = "incomplete"  # but some systems failed
    INFEASIBLE = "infeasible"  # no system meets the constraints

    # No more data could come.
    MAX_OBSERVATIONS = "max_observations"
    MAX_TIME = "max_time"
    MAX_SIM_TIME = "max_sim_time"
    MODEL_ENDED = "model_ended"
    INSUFFICIENT_DATA = "insufficient_data"  # in a file

    # More data would not have helped.
    GAVE_UP = "gave_up"
    NOTHING_ESTIMATED = "nothing_estimated"
    DEPENDENT_RUNS = "dependent_runs"

    # It was broken off.
    INTERRUPTED = "interrupted"
    STOPPED = "stopped"
    FAILED = "failed"


BUDGETS = (Status.MAX_OBSERVATIONS, Status.MAX_TIME, Status.MAX_SIM_TIME)
