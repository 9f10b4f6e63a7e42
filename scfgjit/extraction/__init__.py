"""From aligned sentence pairs to counted and scored rules."""
