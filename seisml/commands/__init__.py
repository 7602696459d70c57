"""The verbs of the `seisml` command. Each has `main(verb, arguments)`."""
