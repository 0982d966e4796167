"""The agent's logic, with no I/O. `core.Core` takes `events` and gives `effects`. See docs/architecture.md.

message -> routes -> intake -> sources/ -> asset/ -> work_order -> delivery -> outbox
"""
