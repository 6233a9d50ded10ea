"""Operating regimes: declared by rules, and discovered within those."""
