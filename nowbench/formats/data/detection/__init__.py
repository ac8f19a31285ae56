"""Work out what the columns of a table mean, and so which form of data it holds."""
