"""The partition of unity method: `cover` lays out the patches, `trainer` fits them, and `model`
blends them."""
