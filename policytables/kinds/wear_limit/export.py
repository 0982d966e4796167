"""The journal of a wear-limit asset is exported as its wear."""

from policytables.kinds.wear.export import export

__all__ = ["export"]
