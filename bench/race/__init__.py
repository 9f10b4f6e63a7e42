"""The race: scfgjit against Moses and cdec on the same model, in one run."""
