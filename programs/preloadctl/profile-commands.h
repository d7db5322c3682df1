/* The commands of `preloadctl profile` that have a file of their own. Each takes its words with
 * "profile COMMAND" as the first, and returns the exit status. They run in preloadctl. */
#pragma once

#include "programs/preloadctl/profile-file.h"

int profile_record_main(GStrv *words);
int profile_export_main(GStrv *words);
int profile_import_main(GStrv *words);
int profile_warm_main(GStrv *words);
