"""The edge to the disk: the database, and the file of trends."""
