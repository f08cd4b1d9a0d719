"""One ensemble of trees: its flat arrays, and the kernels that walk them."""
