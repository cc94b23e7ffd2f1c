"""Sizes past which ctbnkit refuses before it allocates. docs/limits.md explains each."""

MAX_JOINT_TABLE_ROWS = 50_000_000
