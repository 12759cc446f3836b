"""The graph of which sites are alike, and the votes and cliques on it."""
