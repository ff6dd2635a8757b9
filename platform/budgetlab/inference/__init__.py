"""From weighted moments to estimates, intervals and plans."""
