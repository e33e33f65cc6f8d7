"""Where the error comes from: `dgps orbits` and `dgps budget`."""
