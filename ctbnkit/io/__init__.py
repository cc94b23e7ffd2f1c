"""Model files, evidence tables, saved results and other tools' formats."""
