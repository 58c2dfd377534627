"""The partition of unity method: `cover` lays out the patches, and `trainer` fits them."""
