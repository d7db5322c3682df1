/* Finds which apps the profiles in some folders are of. It blocks, and any thread may call it. */
#pragma once

#include <glib.h>

/* One line of an index is one of these letters, and then escaped words. */
#define INDEX_APP 'a'     /* a file, and an app in it */
#define INDEX_AHEAD 'A'   /* the same, for an app that is to be fetched ahead */
#define INDEX_PROBLEM '!' /* why a file is left out */

/* A BlockingCall, whose argument is folders with a newline after each. Later folders come later in
 * the index, and their files hide those of the same name in earlier ones. The text ends in a NUL.
 */
GBytes *index_read(const char *folders);
