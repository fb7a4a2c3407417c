"""Reading and writing files as people save them. Knows nothing of what they mean."""
