"""Option chains as vendors write them: bytes to a table, the table to quotes, the quotes to chains."""
