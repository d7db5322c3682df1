/* Names the app of a runtime whose arguments alone do not say which app it runs. Each function
 * returns a name of the form in appname.h, or NULL if the process is just the runtime.
 *
 * The main thread calls these. They reach files only through the View, and have no side effects. */
#pragma once

#include "claim.h"

/* `python -m MODULE`, and `python SCRIPT` once the script has been found. */
char *python_name_module(const Claimant *claimant, const char *module);
char *python_name_script(const Claimant *claimant, const char *script_host_path);

/* Any command line of the Java launcher. */
char *java_name(const Claimant *claimant);

/* The words of a Java argument file. */
GStrv java_split_argument_file(const char *text);

/* `wine PROGRAM`, by a Unix or a DOS path. */
char *wine_name(const Claimant *claimant, const char *program);

/* Whether the program is an Electron that was packaged with no app of its own. */
gboolean electron_runs_its_argument(const Claimant *claimant);
/* `electron BUNDLE`. The later arguments may hold the rest of a path that has spaces in it. */
char *electron_name(const Claimant *claimant, const char *bundle, char *const *later_arguments);
