/* The preloadctl commands that need no daemon. argv[0] is the command word, and the result is the
 * exit status: 0, 1 for a failure, or 2 for wrong usage. It runs in preloadctl, which has one
 * thread. */
#pragma once

int replay_main(int argc, char **argv);
int anonymize_main(int argc, char **argv);
int generate_main(int argc, char **argv);
