"""The subcommands of `fetalmcg`. Each imports what it needs when it runs, so that `--help` is instant."""
