/* Dates whose month is an English word, as `date`, mail and spreadsheets write them. The word makes
 * the order of the parts certain. It keeps no state, so any thread may call it. */
#pragma once

/* The same moment in ISO 8601, which the caller frees and has yet to check. NULL if the text is no
 * such date, if its year is not written in full, or if its zone is a name that is not UTC's. */
char *worded_date_as_iso(const char *text);
