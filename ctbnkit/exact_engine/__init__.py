"""Exact inference on the joint state space."""
