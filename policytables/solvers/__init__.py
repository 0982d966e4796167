"""The numerical tools behind the kinds of model. They take numbers and arrays, and know nothing of model files."""
