"""Daily PV profiles from a generative adversarial network. Only ``training`` needs JAX."""
