"""The pages and files of a designed stack, artificial dielectric or lattice."""
