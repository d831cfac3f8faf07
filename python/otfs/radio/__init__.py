"""Where samples come from and go to: USRPs, the virtual radio and recordings."""
