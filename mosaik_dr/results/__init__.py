"""Result tables, the figures that sum them up, and the folder that holds them."""
