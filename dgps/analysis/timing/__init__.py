"""Comparing two clocks by common view: `dgps timetransfer`."""
