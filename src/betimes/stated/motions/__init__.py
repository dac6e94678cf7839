"""A file for each way in which cases move: its reader, its compiler and its drift parameters."""
