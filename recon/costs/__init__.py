"""What each tonne costs, by span, regime, work centre and item.

`find.find_costs` takes these steps:

1. `accounts` checks the user's cost model (`options`) against the flowsheet, and lists the amounts that it needs
   (`terms`), each in the unit that is priced (`priced_units`).
2. `amounts` finds their reconciled values in each span, and how each sensor's error changes them.

It returns a `result.Costs`, which works out each table when it is first asked for:

3. `allocation` turns the amounts into charges to the work centres.
4. `ratios` says which charges make up a figure, and `figures` gives that figure's value and sigma.
5. `what_if` compares other prices, or another plant (`retrofit`), and `wording` writes the summary.
"""
