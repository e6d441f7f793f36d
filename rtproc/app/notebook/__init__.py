"""`rtproc.process`: sources in, flat tables out."""
