"""From stored observations to metrics, checks, the verdict and the decision."""
