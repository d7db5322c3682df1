/* A tree is a folder that moves as a whole: a Python environment, a Node project, the home that has
 * a cache of models, or the app's own folder. Paths alone show a profile's trees, so the format
 * needs no word for them. It runs on the main thread. */
#pragma once

#include "profile/profile.h"

/* Stands for a person's home at the start of a profile's path. */
#define PROFILE_HOME "/~"

/* The length of the tree at the start of a path that is in an environment or a cache, or else 0. */
gsize tree_length(const char *path);

/* Puts this user's home in the place of PROFILE_HOME. */
void profile_expand_home(ProfileApp *app);

/* Looks for each of the app's trees at and above the paths in `nearest`, and then in this user's
 * home and at and above the working folder and those of $PATH. A tree that is still where it was
 * stays, unless it is also near and `prefers_nearest`. Returns whether any has moved. */
gboolean profile_follow_trees(ProfileApp *app, char *const *nearest, gboolean prefers_nearest);
