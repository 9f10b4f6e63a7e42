"""Opening, decoding and safely replacing files, whatever format they hold."""
