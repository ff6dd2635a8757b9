"""Policies that are rules: auctions with pacing, replayed over a market's traffic."""
