"""Where samples come from and go to: USRPs and the virtual radio."""
