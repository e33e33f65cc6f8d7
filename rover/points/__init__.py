"""Named points: fixes averaged on a mark, and the files that keep them."""
