/* Runs a job, in the order that suits its device: for each phase, metadata first and then data. */
#pragma once

#include "fetch/access.h"
#include "fetch/crew.h"
#include "fetch/pacer.h"

/* On a worker of `crew`. `history` is needed for speculation only. */
void schedule_run(Job *job, Crew *crew, Users *users, DiskHistory *history);
