"""What each tonne costs, by span, regime, work centre and item."""
