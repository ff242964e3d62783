"""Layer 2: barriers, controllers, delays and predictors, as symbolic descriptions."""
