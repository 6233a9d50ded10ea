"""The strategies' names, for the options and the results, which must load without the solver.

`strategies` has the functions behind them. A test compares the two.
"""

from typing import Literal

StrategyName = Literal["none", "serial", "subset", "bayes"]

# Those that give each fault a probability, and whose values and sigmas are averaged over sets of faults.
AVERAGING_STRATEGIES = {"bayes"}
# Those that list other sets of faults that would explain a span.
EXPLAINING_STRATEGIES = {"subset"}
