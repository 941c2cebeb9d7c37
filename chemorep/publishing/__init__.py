"""Figures, tables and the report. Nothing here imports Firedrake."""
