"""Random earths with random damage, from clean to hopeless: what the shipped network learns on."""
