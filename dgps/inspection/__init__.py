"""What a file, a link or a caster holds."""
