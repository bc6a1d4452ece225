"""What a model is made of, and all that the engine knows of one."""
