"""What the compiled solvers share: how a kernel is compiled, and the grid's graph and elimination order."""
