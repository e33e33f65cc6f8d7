"""Septentrio SBF: measurements, and navigation data both raw and decoded."""
