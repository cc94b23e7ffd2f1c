"""Parameters and structure from data."""
