"""One module a case. Each has a docstring and ``run(report)``."""
