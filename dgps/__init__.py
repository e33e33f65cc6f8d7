"""Differential GPS: the library that base, caster and rover share."""
