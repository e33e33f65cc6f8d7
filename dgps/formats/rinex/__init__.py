"""RINEX 2, 3 and 4 and Compact RINEX in, RINEX 3.04 out. Section numbers are RINEX 3.05's."""
