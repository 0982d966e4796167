"""Notifications for people: which are called for, what they say, and when they go out."""
