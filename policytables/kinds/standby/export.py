"""The journal of a standby asset is exported as its wear."""

from policytables.kinds.wear.export import export

__all__ = ["export"]
