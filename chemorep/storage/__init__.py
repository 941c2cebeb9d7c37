"""The run folder, as docs/outputs.md describes it. Reading one needs no Firedrake."""
