"""The default design: exposure, tails and sharing out the risk."""
