"""Generated markets, repeated trials and the paper's study."""
