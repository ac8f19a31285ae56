"""Fit models on many dates: in worker processes, and only what the cache lacks."""
