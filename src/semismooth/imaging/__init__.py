"""Total-variation models and registration. The package exports their public names."""
