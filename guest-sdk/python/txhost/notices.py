"""What PostgreSQL says beside its answers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning or a remark, as from RAISE WARNING. It may quote data, so keep it from clients."""

    severity: str
    sqlstate: str
    message: str
    detail: str | None = None
    hint: str | None = None
    context: str | None = None
