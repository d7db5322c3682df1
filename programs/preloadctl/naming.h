/* Works out what the daemon will call the app that a command line starts. preloadctl has one
 * thread. */
#pragma once

/* A name that `preloadctl explain` takes. For a program that is no runtime, it is the first word.
 */
char *naming_predict(char *const *words);
