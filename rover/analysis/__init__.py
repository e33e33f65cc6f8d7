"""The error budget: `dgps budget`."""
