"""Everything between text as people write it and the tokens that a model sees.

`raw/` tokenises, truecases and detokenises. The modules here serve every model: input markup,
glossaries and forced translations, guesses for OOV words, and warnings about unsound data.
"""
