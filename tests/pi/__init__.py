"""Follows docs/install.md on an emulated ARM machine, and then cuts its power. Run it with `make test-pi`."""
