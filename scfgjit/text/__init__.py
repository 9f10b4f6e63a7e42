"""From text as people write it to tokens, and back."""
