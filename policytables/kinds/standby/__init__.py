"""One unit online, with spares that stand by. See docs/models/standby.md."""
