"""Several models and statistics under one plan: quantiles, scenarios and derivatives."""
