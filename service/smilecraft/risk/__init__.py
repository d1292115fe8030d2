"""A book's Greeks, vega buckets, scenarios and P&L explanation."""
