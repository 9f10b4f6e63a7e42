"""From lines of text to translations."""
