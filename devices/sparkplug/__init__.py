"""Sparkplug B. Only `names` is loaded by every site, since the other modules need protobuf."""
