"""Tables and queries. No SQL is written outside this package."""
