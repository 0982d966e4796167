"""One asset: from what its sensors know to a decision, with the small parts that this needs."""
