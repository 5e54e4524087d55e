"""One driver a part. The caller builds the bus and the pins."""
