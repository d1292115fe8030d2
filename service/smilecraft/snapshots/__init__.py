"""From raw quotes to a snapshot: the market that they imply, and which of them can be fitted."""
