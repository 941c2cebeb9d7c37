"""The audit of a chemotaxis code in any language. It needs no Firedrake."""

from chemorep.audit.audit import audit_code, write_problems

__all__ = ["audit_code", "write_problems"]
