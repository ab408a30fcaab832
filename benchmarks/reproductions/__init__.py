"""One module a paper. Each has `reproduce(bench)`, which prints its tables and draws its plot."""
