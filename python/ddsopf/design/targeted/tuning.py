"""The default design's constants: what each means, and why it has its value.

`benchmarks/quality/heuristics.py` switches each heuristic off in turn, and docs/method.md says what it earns.
"""

# The budget of risk.
AIM = 0.85  # of the design risk, which leaves room for the margins to drift in the next solve
TABLE_CAUTION = 0.7  # a table's large errors come in clusters, so its rows tell less than their number
BUDGET_RANGE = (1e-11, 0.5)  # of probability: the curves end at a score of 7, and begin at 0
FAR_SHARE = 1e-3  # of the budget: a limit less likely than this to be reached is not designed for
WATCHED_SHARE = 1e-2  # of the budget: a limit that was once this likely to break stays designed for
TYPICAL_SHARE = 0.2  # of the budget: what a dear limit gets, and so where its tail is linearised
UNPRICED_SHARE = 0.1  # under `individual`: many limits right at the target would rarely all pass
PRICED = 1e-3  # of the margins' whole cost: a limit below this counts as unpriced there

# The weight of the newest prices in their running mean, by iteration. Prices follow from margins and
# margins from prices, so taken alone they swing.
NEW_PRICE_WEIGHTS = (1.0, 0.7, 0.5, 0.35, 0.25)

# Which limits are near.
NEAR = 1.25  # a limit is near if this many of its rough margins would reach it
FULL_LINE = 0.01  # of its rating is left on a line that counts as full
SOLVABLE = 0.9  # the share of a batch that must converge for its slopes to be trusted
USABLE_RANGE = 0.95  # of a bus's reactive range: if its margins need more, it cannot hold its voltage

# Making the margins and the dispatch agree. Each solve moves the margins that it was given.
FIRST_DAMPED = 2  # the first solve must be free to find the factors
FIRST_DAMPING = 0.05  # of the premium, for a step of 1 in the factors: it barely moves the optimum
DAMPING_GROWTH, LAST_GROWTH = 3.0, 7  # per iteration, until the dispatch stands still
PATIENCE = 6  # iterations, after which safety counts for more than the last bit of cost
LATE_EXCESS = 0.005  # of each margin, added with each iteration after those
LEAP = 0.25  # of the premium: a solve that adds more may have paid for a margin that it has shrunk itself
SHORTER_STEP = 0.25  # of what such a limit lacks is then asked for
OUTAGE_PATIENCE = 3  # solves, after which the outages' cuts are only restored, with no search for a saving
# Of each set point's range, by solve. Cost does not restrain a fallback, so only these let it come to rest.
FALLBACK_RADII = (float("inf"), 0.3, 0.15, 0.05)

# When to stop.
SETTLED = 0.03  # of the premium: a smaller gain is not worth another solve
STALLED = 1 / 3  # of that gain: a solve that moved the cost by less has shown that there is no more
LEAST_PREMIUM = 1e-7  # of the cost: the solver's own tolerance

# Learning from samples.
SURPRISE = (3, 3)  # violations beyond a + b * expected are no chance: about 3 deviations of a Poisson count
LIMIT_SURPRISE = (2, 3)  # likewise for one limit in a certificate, where a false alarm costs less
FIRST_COUNTED = 3  # iteration at which samples may overrule a tail; before it, a solve does more for as much
MOST_MISSES = 2  # surprises, after which sampling takes over from prediction
# What a failed certificate leaves of the design risk: if only its verdict is known, if some limits explain
# it and are padded, and if none does. The less is known, the more is cut.
CAUTION_BLIND, CAUTION_EXPLAINED, CAUTION_UNEXPLAINED = 0.5, 0.85, 0.7

CHECKED_OUTAGES = 8  # the riskiest, which each batch is solved after too; the rest add little to its count

# Calibrating the budget of probability against a measure that samples show.
TRUSTED_OVERSHOOT = 2  # times the budget: beyond it the dispatch is at fault, not the calibration
MEASURED_OVERSHOOT = (0.7, 5)  # likewise for a measure that is no probability, with a floor against runaway
CALIBRATION_STEP = (0.1, 20)  # the most that one noisy estimate may change it
CALIBRATION_POWER = 0.8  # a measure grows faster than its probability, so a full step would overshoot
HOPELESS_TOTAL = 5  # times what a certificate allows: sampling stops there

# When margins do not fit.
SHORT_ROUNDS = 4  # solves in a row with a shortfall, after which the problem counts as infeasible
RELEASING_ROUNDS = 2  # of those, after which the buses that block are released
BLOCKING = 0.1  # of the shortfall's penalty: a reactive margin that costs this much is in the way
ALL_FITS = 0.999  # the share of the margins that counts as all, to the solver's tolerance
HOPELESS_SHARE = 0.9  # if less fits, a solver's failure is put down to the margins
PENALTY_GROWTH, MOST_PENALTY = 32, 1e3  # two raises; a stiffer penalty defeats the solver

KEPT_SCENARIO = 1e-4  # of the margins' cost: a scenario that holds up less changed nothing
