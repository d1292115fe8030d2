"""What users ask of a model: prices, Greeks, hedges, risk and diagnostics."""
