"""Path programs: their parts, and the trace from which they are compiled. docs/architecture.md explains
them."""
