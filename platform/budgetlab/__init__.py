"""Design and analyse A/B tests of allocation policies under buyers' budgets."""
