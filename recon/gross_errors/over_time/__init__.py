"""Faults over many spans: which persist, what pattern they follow, and since when.

Each span has been diagnosed by itself before this package sees it. It works on their records alone, and solves
nothing again.

suspects
    Collects what the spans flag into one ranked list. Start here.
shifts
    Finds faults that no single span proves, from tests that stay high.
trends
    Finds when one fault began and ended, and its bias in each span between.
patterns
    Fits an offset, a gain, a load curve and a drift to a series of biases, and chooses among them.
"""
