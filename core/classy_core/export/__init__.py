"""A model and a scene in, a folder of maps, tables and a report out; block by block."""
