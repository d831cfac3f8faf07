"""The air format, and the stages that write and read it."""
