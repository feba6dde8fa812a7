"""Where rises start, and what follows from them for the fit: its blocks, its windows and a period to try."""
