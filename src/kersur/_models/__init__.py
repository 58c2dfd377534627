"""Models. `base` has what they share; `queries`, `blocks` and `lazy` read and answer a call."""
