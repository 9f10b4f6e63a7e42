"""The first pass of the search: parsing the source into a forest, without LM states."""
