"""What users ask: stationary states, cumulants, dynamics, large deviations, simulation."""
