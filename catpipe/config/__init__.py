"""From a YAML file to checked experiments."""
