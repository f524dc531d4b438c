"""Published networks, built from the classes that users build theirs from."""
