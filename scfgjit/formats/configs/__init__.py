"""The peers' configs, and loose files, as blueprints of a model."""
