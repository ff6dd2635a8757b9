"""Draw items from a design, throttle them to the budgets, and find each one's propensity."""
