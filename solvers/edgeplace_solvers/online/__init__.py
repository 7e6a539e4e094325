"""Following a battery: DSO, frequency ratios, forecasts, and the charge that a site must keep."""
