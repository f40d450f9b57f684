"""One module for each command. Its function `command` takes the command's options."""
