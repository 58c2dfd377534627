"""Linear algebra on kernel matrices, for checked arrays. Nothing here knows about models."""
