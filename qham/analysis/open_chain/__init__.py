"""The result that `entry_series` and `open_profile` have in common."""
