"""TOML and presets in, a validated Scenario out."""
