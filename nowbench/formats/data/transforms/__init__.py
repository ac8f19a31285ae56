"""Change data that were read: their strata, their steps or the dates of their versions."""
