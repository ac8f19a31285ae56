"""The built-in models and ensembles. Choose them by name, as `nowbench models` lists them."""
