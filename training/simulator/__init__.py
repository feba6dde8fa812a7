"""All that the network knows: records as instruments give them, and their true rises. Time is in readings."""
