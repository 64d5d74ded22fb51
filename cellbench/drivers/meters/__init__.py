"""The meters of a bench file's `sensors`: they only measure, and so do not go through the guard."""
