"""The limbfuse command, one subcommand a file."""
