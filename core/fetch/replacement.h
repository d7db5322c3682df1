/* Finds out whether an open file has been replaced since its ranges were learned. Workers call it.
 */
#pragma once

#include <sys/stat.h>

#include "fetch/job.h"

/* Brings the file's version up to date, and sets `replaced` and `ranges_void`. It makes no system
 * call for a file that has not changed. */
void replacement_check(JobFile *file, int fd, const struct stat *status);
