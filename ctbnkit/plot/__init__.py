"""Plots of networks, paths and results."""
