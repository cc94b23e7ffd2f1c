"""One query interface for sampled, simulated and exact results."""
