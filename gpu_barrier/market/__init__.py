"""The market holds what is observed: spots, curves, dividends, correlations and option quotes."""
