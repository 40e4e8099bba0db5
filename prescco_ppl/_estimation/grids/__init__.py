"""The grids of times and outcomes on which the paper's integral equations are solved."""
