"""What the studies of stored days share: the choice of days and options, daily fits, marks and buckets."""
