"""Networks as users define them, and their validated numeric form."""
