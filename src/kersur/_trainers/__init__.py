"""From samples to ``model, info``. Each trainer declares its `abilities` to the searches."""
