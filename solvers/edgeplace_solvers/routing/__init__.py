"""Which site serves the requests that start at each site."""
