"""The pipeline for raw text: tokenising, truecasing and subwords, and their reverse."""
