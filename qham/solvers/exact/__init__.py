"""The stationary vector and the cumulants, in rationals and in symbols."""
