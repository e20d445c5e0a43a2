"""The values of a layered sample: the search, the fit, and what a result says of them."""
