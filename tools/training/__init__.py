"""How the starting weights of the coders, which are part of the format, were made."""
