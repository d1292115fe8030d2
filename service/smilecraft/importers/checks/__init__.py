"""Cross-checks. A file usually says the same thing twice, and a misreading makes the two disagree.

Where a unit, a time zone or a swapped column explains the gap, the reading that agrees is taken and said.
Where nothing does, the snapshot carries a warning.
"""
