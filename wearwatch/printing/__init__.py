"""Results as text and as JSON, where several commands print the same thing or one has much to print."""
