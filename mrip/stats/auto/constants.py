"""Every tuned constant of `auto`. docs/auto.md states the method and measures each rule."""

# The cut.
TRANSIENT_Z = 3.0  # a segment this many standard errors from all that follows is a transient
FADING_Z = 1.5  # once a transient is seen, this much in the same direction extends it
LEAST_CUT = 3.0  # correlation times for each factor e in replications, whose biases add up
LONGEST_CUT = 1 / 4  # of the run; a transient that needs this much may not be over

# The variance.
LEAST_DOF = 60  # batches are as long as they can be with this many degrees of freedom
MARGIN = 1.07  # pays for stopping when the variance happens to be low
SHARED_PATTERN = 2.0  # times the variance that averaging independent replications would leave

# Reasons to wait.
LEAST_EFFECTIVE = 600  # independent observations that all the data must be worth
LEAST_EFFECTIVE_EACH = 60  # and that each replication must be worth
# Fast noise can hide a slow component, or rare excursions, from a short run. So where the
# correlation time is below this many observations, both floors grow, up to…
SHORT_MEMORY = 30
SHORT_MEMORY_FACTOR = 2.5  # …this many times
MOST_SKEW = 0.3  # of the estimate; beyond it, too few of the large values have been seen
MOST_RISE = 1.7  # of the variance, when batches are made three times longer
TREND_Z = 2.5
DISAGREEMENT_LEVEL = 1e-4  # of the test that all replications have one mean
LASTING_FROM = 500_000  # observations each; before that, a busy queue looks like an unstable one

# Terminating runs.
LEAST_RUNS = 64
COCHRAN = 25  # runs, times the squared skew, for a textbook interval
RUNS_PER_SKEW = 2 * COCHRAN  # since the skew is an estimate
UNDERSTATED_SKEW = 3.0  # times the skew seen, in an interval that is given far below that floor
LEAST_UNVARYING = 90  # pairs, for a difference that is always the same; one in 30 would have shown
LEAST_DIFFERING = 30  # pairs of runs that bear on a difference, where most pairs tie
LEAST_TAIL_RUNS = 10  # beyond a percentile; with fewer, its interval has hardly an outer rank
LEAST_TAIL_RUNS_OF_CURVES = 50  # whose band needs ranks much further out
PERCENTILE_MARGIN = 1.15  # as MARGIN; the width between two order statistics varies more
# Of the runs that show the skew of a variance. Until it has all, its interval is widened instead.
SHARE_FOR_SQUARES = 0.45  # with 0.3, one result in 50 that varies four times more costs coverage
UNSEEN_SIZE = 10  # how many times larger than any so far an unseen rare result is taken to be

# An output that is always zero is believed from here on, whether or not there is time for an audit.
UNVARIED_OBSERVATIONS, UNVARIED_RUNS = 2**18, 2000

# The audit.
AUDIT_OBSERVATIONS = 2**18
AUDIT_REPLICATIONS = 8  # that may share those; each further one makes as many as they do
AUDIT_RUNS = 2000
AUDIT_SECONDS = 2.0
AUDIT_SHARE = 1 / 4  # of the time spent, if that is more
REFUTING_Z = 3.5  # a healthy answer is withdrawn by this about once in 2,000 checks
REFUTING_VARIANCE = 2.5  # times the variance per observation that the answer assumed

# On a percentile's variance. Sketches round the interval's ends by about 7% of its half-width,
# and a run tends to stop when they were rounded inwards.
ROUNDING_MARGIN = 1.15
