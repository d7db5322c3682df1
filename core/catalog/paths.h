/* What a path alone says of whose a file is. These are pure functions. */
#pragma once

#include <glib.h>
#include <sys/types.h>

/* UID_MIN in the login.defs of the common distributions. */
#define FIRST_PERSON_UID 1000

/* Above UID_MAX are nobody, systemd's passing users, and then those of directory services. */
static inline gboolean uid_is_person(uid_t uid)
{
    return uid >= FIRST_PERSON_UID && (uid <= 60513 || uid > 65535) && uid != (uid_t)-1;
}

/* The part after the last slash. */
const char *path_name(const char *path);

/* Whether it lies where software keeps its files: under a folder such as usr, opt or lib, or is a
 * shared library. */
gboolean path_is_installed(const char *path);

/* Whether it lies under a hidden folder, where apps keep settings and caches. */
gboolean path_is_hidden(const char *path);

/* What follows the home that holds the path, from its slash on, or NULL. */
const char *path_below_home(const char *path);

/* A program's own tree is its folder, or the parent of that if it is a bin. A home is no program's
 * tree, and then the length is 0. */
gsize path_tree_length(const char *program);
/* Whether it lies in that tree. */
gboolean path_is_beside(const char *path, const char *program);

/* The name of the Snap or Flatpak that has the path, or NULL. Bases and runtimes are none. `folder`
 * gets the top of that version of it, and may be NULL. */
char *path_package(const char *path, char **folder);

/* Whether it may be a person's document, for all that its path and the program's say. */
gboolean path_may_be_document(const char *path, const char *program);

/* Whether a file that is not installed has one of a set of names in its own, as letter.odt is in
 * letter.odt.desktop, .letter.odt.swp and letter_0.odt. */
gboolean path_is_named_after(const char *path, GHashTable *names);

/* Whether it lies in a home, or on a removable disk. */
gboolean path_is_in_personal_folder(const char *path);
/* Whether the file is hidden, in a folder that has the first word of the program's name, as
 * ~/.mozilla/firefox has for firefox-esr. */
gboolean path_has_folder_of(const char *path, const char *program);
