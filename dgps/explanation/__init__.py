"""One epoch of plain DGPS with every number shown: `dgps explain`, and docs/tutorial.md."""
