"""Compiled loops over integers and floats. Nothing here imports the rest of the package."""
