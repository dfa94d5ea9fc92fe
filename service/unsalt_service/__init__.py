"""Files, HTTP and the command line, around the `unsalt` engine."""
