"""An algorithm of the user's own: a plain function in a file that the config names."""
