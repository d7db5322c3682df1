/* `preloadctl profile`. It runs in preloadctl. */
#pragma once

/* Runs the command that the words name, and returns the exit status. */
int profile_main(int argc, char **argv);
