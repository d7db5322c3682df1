"""One module a suite, each with RUNS, add_arguments(parser) and run(workspace, options)."""
